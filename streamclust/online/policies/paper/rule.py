"""Figure 1 of Fotakis, "Incremental Algorithms for Facility Location and k-Median", compiled.

It makes the same decisions as `streamclust.reference`, whose docstring maps the paper's letters.
A weighted demand counts as its weight wherever the paper counts demands.

Invariants:

- Each place knows its distance to the nearest facility: the potential of one unit of demand there.
- A facility's merge radius, times the weight of its initial members within the radius over
  `INNER_RATIO`, is at most the opening potential. This is the paper's inequality (1).
- Demands at one place share an entry until a new facility becomes the nearest to that place.
- Facilities before row `first` belong to earlier phases, and the rule does not see them.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamclust.core.envelope import as_columns, as_records
from streamclust.errors import SettingsError
from streamclust.kernels import geometry
from streamclust.kernels.arrays import Floats, Records, enlarged
from streamclust.kernels.geometry import distance, squared_distance
from streamclust.kernels.jit import kernel, step
from streamclust.online.parts.protocol import Caused, Policy, Run
from streamclust.online.policies.paper import gathering
from streamclust.online.policies.paper.constants import BALL_RATIO, INNER_RATIO, POTENTIAL_RATIO
from streamclust.online.policies.paper.gathering import Gathering
from streamclust.online.policies.settings import PAPER_IS_FIXED
from streamclust.online.table import facilities
from streamclust.online.table.arrivals import Arrivals, note_member
from streamclust.online.table.changes import Change
from streamclust.online.table.facilities import Facilities
from streamclust.summary.sample import Rows

_LEDGER = np.dtype(
    [
        ("space", "<i8"),
        ("seed", "<i8"),
        ("seen", "<i8"),
        ("first", "<i8"),
        ("places", "<i8"),  # entries in use
        ("members", "<i8"),  # entries in use
        ("facility_cost", "<f8"),
        ("cost", "<f8"),  # the assignment cost of this phase
        ("max_cost", "<f8"),
    ]
)
_STORED = ("seen", "first", "facility_cost", "cost", "max_cost")
# `member` is the place's latest entry among the members, and -1 before it has one.
_PLACE = np.dtype([("unsatisfied", "<f8"), ("distance", "<f8"), ("member", "<i8")])
_MEMBER = np.dtype(
    [
        ("place", "<i8"),
        ("facility", "<i8"),
        ("initial", "<i8"),
        ("weight", "<f8"),
        ("distance", "<f8"),
    ]
)


class Demands(NamedTuple):
    """The demands of this phase: their distinct places, and which facility serves each member."""

    places: Records
    coordinates: Floats
    blocks: Floats
    members: Records
    squares: Floats  # scratch: from the new demand to each place
    new: Floats  # scratch: the new demand, which gathering may move


class PaperPolicy(Policy):
    """Facility location with the proven constants. It keeps every distinct demand of a phase."""

    kind = "facility_location"

    @property
    def name(self) -> str:
        return "preset paper"

    def allocate(self) -> None:
        state, self._ledger = self.state, np.zeros(1, _LEDGER)
        self._width = state.centers.shape[1]
        self._ledger["space"], self._ledger["seed"] = state.metric.space, state.settings["seed"]
        cost = state.settings.get("facility_cost", 0.0) / state.metric.unit
        self.restart(cost, math.inf, gathering.new_gathering(self._width))

    def restart(self, facility_cost: float, max_cost: float, points: Gathering) -> None:
        """Forget every demand, and leave the open facilities as they are."""
        ledger = self._ledger[0]
        ledger["first"], ledger["cost"] = facilities.live(self.state.table), 0.0
        ledger["facility_cost"], ledger["max_cost"] = facility_cost, max_cost
        self._lay_out(np.empty(0, _PLACE), np.empty((0, self._width)), np.empty(0, _MEMBER))
        self._gathering = points

    def is_spent(self, max_facilities: float) -> bool:
        """Whether the facilities, the cost or the gathering have passed their limits."""
        ledger = self._ledger[0]
        opened = facilities.live(self.state.table) - ledger["first"]
        too_large = opened > max_facilities or ledger["cost"] > ledger["max_cost"]
        return bool(too_large) or gathering.all_dropped(self._gathering)

    def serve(self, arrivals: Arrivals, start: int, stop: int) -> tuple[int, Caused]:
        state = self.state
        state.table = facilities.with_room(state.table)
        self._gathering = gathering.with_room(self._gathering)
        if self._ledger["members"] == len(self._demands.members):
            self._lay_out(*self._get_used_rows())
        arrays = self._ledger, state.table, self._demands, self._gathering
        stop = _serve(*arrays, arrivals, state.sample.rows, start, stop)
        state.summary.update(arrivals.points[start:stop], arrivals.weights[start:stop])
        state.ledger["seen"] = self._ledger["seen"]
        return stop, []

    def retune(self, run: Run, old: dict[str, Any]) -> list[Change]:
        raise SettingsError(PAPER_IS_FIXED)

    def after(self, run: Run) -> list[Change]:
        """Report the facility that the last point has opened, if it has."""
        count, next_id, _ = self.state.table.tally.item()
        if next_id == self.state.next_id:
            return []
        self.state.next_id = next_id
        return [self.state.report_center("open", count - 1), *self.state.report_merges("radius")]

    def dump(self) -> dict[str, Any]:
        if self.state.width is None:
            return {}
        places, coordinates, members = self._get_used_rows()
        own = {
            **{name: self._ledger[name].item() for name in _STORED},
            "places": as_columns(places),
            "coordinates": coordinates,
            "members": as_columns(members),
            "gathering": gathering.dump(self._gathering),
        }
        return {"rule": own}

    def load(self, stored: dict[str, Any]) -> None:
        if self.state.width is None:
            return
        stored = stored["rule"]
        self.state.ledger["seen"] = stored["seen"]
        for name in _STORED:
            self._ledger[name] = stored[name]
        places = as_records(stored["places"], _PLACE)
        members = as_records(stored["members"], _MEMBER)
        links = (places["member"], len(members)), (members["place"], len(places))
        if any(((rows < 0) | (rows >= count)).any() for rows, count in links):
            raise ValueError("places and members do not match")
        self._lay_out(places, stored["coordinates"].reshape(len(places), self._width), members)
        self._gathering = gathering.load(stored["gathering"], self._width)

    def _get_used_rows(self) -> tuple[Records, Floats, Records]:
        places, members = self._ledger[["places", "members"]].item()
        demands = self._demands
        return demands.places[:places], demands.coordinates[:places], demands.members[:members]

    def _lay_out(self, places: Records, coordinates: Floats, members: Records) -> None:
        self._ledger["places"], self._ledger["members"] = len(places), len(members)
        rows = max(2 * len(members), 16)  # Every place has a member, so the members fill first.
        blocks = geometry.as_blocks(coordinates, rows)
        self._demands = Demands(
            places=enlarged(places, rows),
            coordinates=enlarged(coordinates, rows),
            blocks=blocks,
            members=enlarged(members, rows),
            squares=np.empty(blocks[:, 0].size),
            new=np.empty(self._width),
        )


@kernel
def _serve(
    ledgers: Records,
    table: Facilities,
    demands: Demands,
    gathered: Gathering,
    arrivals: Arrivals,
    sample: Rows,
    start: int,
    stop: int,
) -> int:
    ledger, weights = ledgers[0], arrivals.weights
    for row in range(start, stop):
        geometry.copy(demands.new, arrivals.points[row])
        if weights[row] == 0:
            count = table.tally[0].count
            slot, apart = geometry.nearest(ledger.space, table.blocks, count, demands.new)
            arrivals.labels[row] = table.stats[slot].id if count else -1
            arrivals.unit_costs[row] = geometry.unit_cost(ledger.space, apart)
            continue
        ledger.seen += 1
        pause = gathering.move(
            ledger.space, gathered, demands.new, weights[row], ledger.seed, ledger.seen
        )
        place = _add_demand(ledger, table, demands, weights[row])
        radius = demands.places[place].distance / BALL_RATIO
        potential = _sum_potential(ledger, demands, radius)
        if potential > 0 and potential >= POTENTIAL_RATIO * ledger.facility_cost:
            _open(ledger, table, demands, radius)
            pause = True
        slot = _assign(ledger, table, demands, place, weights[row])
        apart = squared_distance(ledger.space, table.centers[slot], arrivals.points[row])
        arrivals.unit_costs[row] = geometry.unit_cost(ledger.space, apart)
        pause |= note_member(arrivals, row, table.stats[slot], sample)
        if pause or ledger.cost > ledger.max_cost or ledger.members == len(demands.members):
            return row + 1
    return stop


@step
def _nearest(space: int, table: Facilities, first: int, point: Floats) -> tuple[int, float]:
    best, least = -1, np.inf
    for row in range(first, table.tally[0].count):
        apart = squared_distance(space, table.centers[row], point)
        if apart < least:
            best, least = row, apart
    if best < 0:
        return best, least
    return best, distance(space, least)


@step
def _add_demand(ledger: Any, table: Facilities, demands: Demands, weight: float) -> int:
    """Add the new demand to the unsatisfied ones, and return its place."""
    geometry.all_squares(ledger.space, demands.blocks, ledger.places, demands.new, demands.squares)
    for place in range(ledger.places):
        if demands.squares[place] == 0:
            demands.places[place].unsatisfied += weight
            return place
    place = ledger.places
    ledger.places += 1
    entry = demands.places[place]
    entry.unsatisfied, entry.member, demands.squares[place] = weight, -1, 0.0
    entry.distance = _nearest(ledger.space, table, ledger.first, demands.new)[1]
    geometry.copy(demands.coordinates[place], demands.new)
    geometry.place(demands.blocks, place, demands.new)
    return int(place)


@step
def _in_ball(space: int, apart: float, radius: float) -> bool:
    # The first test spares most places a square root, and is too loose to change the result.
    widest = radius if space == geometry.SQUARED else radius * radius * 1.000001
    return apart <= widest and distance(space, apart) <= radius


@step
def _sum_potential(ledger: Any, demands: Demands, radius: float) -> float:
    potential = 0.0
    for place in range(ledger.places):
        if _in_ball(ledger.space, demands.squares[place], radius):
            potential += demands.places[place].unsatisfied * demands.places[place].distance
    return potential


@step
def _open(ledger: Any, table: Facilities, demands: Demands, radius: float) -> None:
    space, tally = ledger.space, table.tally[0]
    facilities.open_facility(space, table, demands.new, 3 * radius)
    row = ledger.first
    while row < tally.count - 1:
        if (
            distance(space, squared_distance(space, table.centers[row], demands.new))
            <= table.stats[row].radius
        ):
            _move_members(ledger, demands, table.stats[row].id, tally.next_id - 1)
            facilities.merge_facility(space, table, row, tally.count - 1)
        else:
            row += 1
    for place in range(ledger.places):
        entry = demands.places[place]
        if _in_ball(space, demands.squares[place], radius):
            entry.unsatisfied = 0.0
        entry.distance = _nearest(space, table, ledger.first, demands.coordinates[place])[1]


@step
def _move_members(ledger: Any, demands: Demands, facility: int, into: int) -> None:
    for member in demands.members[: ledger.members]:
        if member.facility == facility:
            away = distance(ledger.space, demands.squares[member.place])
            ledger.cost += member.weight * (away - member.distance)
            member.facility, member.initial, member.distance = into, 0, away


@step
def _assign(ledger: Any, table: Facilities, demands: Demands, place: int, weight: float) -> int:
    row, away = _nearest(ledger.space, table, ledger.first, demands.new)
    facility, entry = table.stats[row], demands.places[place]
    latest = demands.members[entry.member]
    if entry.member < 0 or not (latest.initial and latest.facility == facility.id):
        entry.member = ledger.members
        ledger.members += 1
        latest = demands.members[entry.member]
        latest.place, latest.facility, latest.initial = place, facility.id, 1
        latest.weight, latest.distance = 0.0, away
    latest.weight += weight
    facility.weight += weight
    ledger.cost += weight * away
    if away <= facility.radius / INNER_RATIO:
        _shrink_merge_radius(ledger, demands, facility)
    return row


@step
def _shrink_merge_radius(ledger: Any, demands: Demands, facility: Any) -> None:
    # A merge moves every nearby demand by up to the radius, so their weight times the radius
    # must stay within the potential that opens a facility.
    budget = POTENTIAL_RATIO * ledger.facility_cost
    while True:
        inside = farthest = 0.0
        for member in demands.members[: ledger.members]:
            held = member.initial and member.facility == facility.id
            if held and member.distance <= facility.radius / INNER_RATIO:
                inside += member.weight
                farthest = max(farthest, member.distance)
        if inside == 0 or budget / inside >= INNER_RATIO * farthest:
            facility.radius = min(facility.radius, budget / inside if inside else np.inf)
            return
        facility.radius = np.nextafter(INNER_RATIO * farthest, 0.0)
