"""The clock of a keyed stream as a whole, which says how long each key has been silent.

It follows the points' times as a model's clock does, but one key cannot make it jump. A jump that
only one key has witnessed is held back until another key speaks: it is believed if that key is at
the new time too, and forgotten if not. While the one key stays alone, each tick counts for no more
than `TICK`, so that the keys which really have gone silent are still dropped in the end.
"""

import datetime
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from streamclust.kernels.arrays import Floats, Ints, Times
from streamclust.online.operations import Keys
from streamclust.summary.fading import LEAP, TICK, WITNESSES, Clock


class Piece(NamedTuple):
    """The rows up to `stop`, and the time that passes before them."""

    half_lives: float
    stop: int
    spared: str | None = None  # a key that has been heard since that time passed


class _Claim(NamedTuple):
    """A jump of the clock that only one key has witnessed."""

    key: str
    half_lives: float
    earliest: float  # time at which another key agrees, in microseconds


class StreamClock:
    """Cuts a batch where time passes for the keys that are silent."""

    def __init__(self, half_life: datetime.timedelta, after: "StreamClock | None" = None) -> None:
        self.clock: Clock = Clock(half_life, after.clock if after else None)
        self._span = half_life.total_seconds() * 1e6
        self._recent: list[str] = []  # the keys of the last points that had a weight
        self._claim: _Claim | None = None

    def pieces(self, weights: Floats, times: Times | None, keys: Keys) -> Iterator[Piece]:
        start, (grown, growths) = 0, np.empty((2, len(weights)))
        while start < len(weights):
            passed, stop, jumped_to = self.clock.advance(weights, times, start, grown, growths)
            assert times is not None
            rows = start + np.flatnonzero(weights[start:stop] > 0)
            if passed:
                key = keys.names[keys.codes[start]]
                if self._claim and key != self._claim.key:
                    yield self._judge_claim(self._claim, times[start], start)
                passed = self._believe(passed, jumped_to, key)
            if (claim := self._claim) and (row := _first_other(keys, rows, claim.key)) is not None:
                yield Piece(passed, row)
                yield self._judge_claim(claim, times[row], stop)
            else:
                yield Piece(passed, stop)
            self._recent += [keys.names[code] for code in keys.codes[rows[1 - WITNESSES :]]]
            del self._recent[: 1 - WITNESSES]
            start = stop

    def _believe(self, half_lives: float, jumped_to: int | None, key: str) -> float:
        """Return how much of a tick that `key` has caused counts now. The rest is held back."""
        if claim := self._claim:
            counted = min(half_lives, TICK)
            self._claim = claim._replace(half_lives=claim.half_lives + half_lives - counted)
            return counted
        if jumped_to is None or any(other != key for other in self._recent):
            return half_lives
        self._claim = _Claim(key, half_lives, jumped_to - LEAP * self._span)
        return 0.0

    def _judge_claim(self, claim: _Claim, time: np.datetime64, stop: int) -> Piece:
        self._claim = None
        agrees = int(time.astype(np.int64)) >= claim.earliest
        return Piece(claim.half_lives, stop, claim.key) if agrees else Piece(0.0, stop)

    def dump(self) -> dict[str, Any]:
        return self.clock.dump() | {"recent": list(self._recent), "claim": self._claim}

    def load(self, stored: dict[str, Any]) -> None:
        self.clock.load(stored)
        self._recent = list(stored.get("recent", ()))
        self._claim = _Claim(*stored["claim"]) if stored.get("claim") else None


def _first_other(keys: Keys, rows: Ints, name: str) -> int | None:
    codes = keys.codes[rows]
    if not len(rows):
        return None
    if keys.names[codes[0]] != name:
        return int(rows[0])
    others = rows[codes != codes[0]]
    return int(others[0]) if len(others) else None
