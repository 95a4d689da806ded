"""Figure 1 of Fotakis, "Incremental Algorithms for Facility Location and k-Median", uncompiled.

It takes any objects and any distance function, keeps every demand, and takes quadratic time. If the
function is a metric and every weight is 1, Theorem 1 holds: the cost is within a constant factor
of the optimum after every demand.

The paper's F is `facilities`, L is `unsatisfied`, Init(w) is `initial`, m(w) is `merge_radius` and
f is `facility_cost`. Its x, beta and psi are `BALL_RATIO`, `POTENTIAL_RATIO` and `INNER_RATIO`.

>>> def letters_apart(a, b):
...     return len(set(a) ^ set(b))
>>> model = FacilityLocation(facility_cost=0.5, distance=letters_apart)
>>> [model.add(word)[0] for word in ["stream", "master", "flock", "steam"]]
[0, 0, 1, 0]
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

from streamclust.core.arguments import positive_number
from streamclust.errors import InputError
from streamclust.events import Event, number_changes
from streamclust.online.policies.paper.constants import BALL_RATIO, INNER_RATIO, POTENTIAL_RATIO

__all__ = ["Facility", "FacilityLocation"]

T = TypeVar("T")


class Demand(NamedTuple, Generic[T]):
    """One weighted demand. Its place is any object that the distance function takes."""

    place: T
    weight: float


@dataclass
class Facility(Generic[T]):
    """An open facility. `members` holds the place and weight of each demand in its cluster."""

    id: int
    center: T
    merge_radius: float
    initial: list[Demand[T]] = field(default_factory=list)
    members: list[Demand[T]] = field(default_factory=list)


class FacilityLocation(Generic[T]):
    """Incremental facility location over any objects. An `open` event's centre is the object."""

    def __init__(self, facility_cost: float, distance: Callable[[T, T], float]) -> None:
        self.facilities: list[Facility[T]] = []
        self._opening_potential = POTENTIAL_RATIO * positive_number("facility_cost", facility_cost)
        self._measure = distance
        self._unsatisfied: list[Demand[T]] = []
        self._next_id = self._seq = self._index = 0

    def add(self, place: T, weight: float = 1.0) -> tuple[int, list[Event]]:
        """Take one demand. Return the id of the cluster that it joined, and its events."""
        if not 0 <= weight < math.inf:
            raise InputError(f"Demand {self._index}: weight {weight} is negative or not finite.")
        changes = self._serve(Demand(place, weight)) if weight else []
        label = self._nearest(place).id if self.facilities else -1
        events = number_changes(changes, self._seq, self._index)
        self._seq += len(events)
        self._index += 1
        return label, events

    def _serve(self, demand: Demand[T]) -> list[dict[str, Any]]:
        changes = []
        radius = self._to_facilities(demand.place) / BALL_RATIO
        inside: list[Demand[T]] = []
        outside: list[Demand[T]] = []
        for other in [*self._unsatisfied, demand]:
            near = self._distance(demand.place, other.place) <= radius
            (inside if near else outside).append(other)
        potential = sum(other.weight * self._to_facilities(other.place) for other in inside)
        if potential >= self._opening_potential:
            self._unsatisfied = outside
            changes = self._open(demand.place, 3 * radius)
        else:
            self._unsatisfied.append(demand)
        facility = self._nearest(demand.place)
        facility.initial.append(demand)
        facility.members.append(demand)
        facility.merge_radius = min(facility.merge_radius, self._widest_safe_radius(facility))
        return changes

    def _open(self, place: T, merge_radius: float) -> list[dict[str, Any]]:
        new = Facility(self._next_id, place, merge_radius)
        self._next_id += 1
        changes: list[dict[str, Any]] = [{"type": "open", "cluster": new.id, "center": place}]
        kept = []
        for old in self.facilities:
            if self._distance(old.center, place) > old.merge_radius:
                kept.append(old)
                continue
            new.members += old.members
            weight = float(sum(member.weight for member in old.members))
            changes.append(
                {
                    "type": "merge",
                    "cluster": old.id,
                    "into": new.id,
                    "weight": weight,
                    "reason": "radius",
                }
            )
        self.facilities = [*kept, new]
        return changes

    def _widest_safe_radius(self, facility: Facility[T]) -> float:
        """The largest radius that keeps inequality (1), or the float just below a supremum."""
        widest, inside = math.inf, 0.0
        by_distance = sorted((self._distance(facility.center, at), w) for at, w in facility.initial)
        for distance, weight in by_distance:
            inside += weight
            excludes_it = math.nextafter(INNER_RATIO * distance, 0.0)
            widest = min(widest, max(self._opening_potential / inside, excludes_it))
        return widest

    def _distance(self, a: T, b: T) -> float:
        distance = self._measure(a, b)
        if not 0 <= distance < math.inf:
            raise InputError(
                f"Demand {self._index}: the distance from {a!r:.80} to {b!r:.80} is {distance}, "
                "which is negative or not finite."
            )
        return distance

    def _nearest(self, place: T) -> Facility[T]:
        return min(self.facilities, key=lambda facility: self._distance(facility.center, place))

    def _to_facilities(self, place: T) -> float:
        distances = (self._distance(facility.center, place) for facility in self.facilities)
        return min(distances, default=math.inf)
