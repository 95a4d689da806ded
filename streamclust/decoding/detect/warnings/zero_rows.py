"""Notices points at exactly 0,0, which many files write for a place that is not known."""

import math
import shlex

import numpy as np

from streamclust.decoding.schema.roles import Field, Roles
from streamclust.kernels.arrays import Floats

MIN_OTHERS = 200  # before 0,0 is called far from them, unless the source ends
MIN_POINTS = 10
MANY_SHARE = 0.01  # So many on the globe are suspect, even with other points nearby.
FAR_DEGREES = 1.0


class ZeroRows:
    """Counts the points at 0,0 in a stream of two coordinates, and measures the others from it."""

    def __init__(self) -> None:
        self._zeros = self._others = 0
        self._nearest, self._farthest = math.inf, 0.0
        self._fields: tuple[Field, ...] = ("COLUMN",)

    def add(self, points: Floats, roles: Roles | None) -> None:
        sizes = np.maximum(np.abs(points[:, 0]), np.abs(points[:, 1]))
        if not (nearest := sizes.min()):
            sizes = sizes[sizes > 0]
            nearest = sizes.min(initial=math.inf)
            self._fields = roles.coordinates if roles else self._fields
        self._zeros += len(points) - len(sizes)
        self._others += len(sizes)
        self._nearest = min(self._nearest, float(nearest))
        self._farthest = max(self._farthest, float(sizes.max(initial=0)))

    def warning(self, on_globe: bool, has_ended: bool) -> str | None:
        total = self._zeros + self._others
        if on_globe:
            is_far = self._nearest > FAR_DEGREES
        else:  # The gap around 0,0 is wider than the band that holds all the other points.
            is_far = self._others > self._zeros and 2 * self._nearest > self._farthest
        is_enough = self._others >= (MIN_POINTS if has_ended else MIN_OTHERS)
        # A resumed run may read only a few rows.
        is_enough |= on_globe and has_ended and self._zeros > 1
        are_many = on_globe and self._zeros >= max(MIN_POINTS, MANY_SHARE * total)
        if not (are_many or (self._zeros and is_far and is_enough)):
            return None
        is_one_cell = len(self._fields) == 1
        condition = shlex.quote(f"{self._fields[0]}!={'TEXT' if is_one_cell else 0}")
        condition += ", where TEXT is what those cells hold" * is_one_cell
        return (
            f"{self._zeros:,} of the first {total:,} points {'are' if self._zeros > 1 else 'is'} "
            "at 0,0, which often stands for an unknown place and can take a centre. "
            f"To leave such rows out, run with --where {condition}."
        )
