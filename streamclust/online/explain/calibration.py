"""Keeps scores true when a filter hides the unusual points from the model.

river's filters teach a detector only the points that they don't flag. Its sample then lacks the
tail, so ordinary points rank ever higher, and ever more are flagged. That shows in the points that
are learned: none of them scores above the filter's threshold. While that is so, a point is ranked
among some *reference* points that came unfiltered, such as those of the warm-up.
"""

from collections.abc import Callable

import numpy as np

from streamclust.kernels.arrays import Floats, padded

BLOCK_POINTS = 250  # in the warm-up, in the reference, and between two judgements
MISSING_POINTS = 6  # that should have scored above the highest score, before a filter is assumed
STALE_MEAN = 0.4  # of that highest score. Learned points should have half of it on average.


class Calibration:
    """Turns a model's scores into those that are reported. It sees only the points learned."""

    def __init__(self) -> None:
        self._count, self._highest, self._sum = 0, 0.0, 0.0
        self._block: list[Floats] = []
        self._reference = np.empty((0, 0))
        self._ranked: Floats | None = None  # the reference's scores, while a filter is assumed

    @property
    def room(self) -> int:
        """The most points that `learn` may be given next."""
        return BLOCK_POINTS - self._count % BLOCK_POINTS

    def adjust(self, scores: Floats) -> Floats:
        if self._count < BLOCK_POINTS:
            return np.zeros(len(scores))
        if self._ranked is None:
            return scores
        return (np.searchsorted(self._ranked, scores) + scores) / (BLOCK_POINTS + 1)

    def learn(self, points: Floats, scores: Floats, score: Callable[[Floats], Floats]) -> None:
        """Take points with their scores on arrival. `score` gives those that points get now."""
        reported = self.adjust(scores)
        self._highest = max(self._highest, float(reported.max()))
        self._sum += float(np.round(reported * 1e6).sum())  # Whole numbers add up in any order.
        self._block.append(points)
        self._count += len(points)
        if self._count % BLOCK_POINTS:
            return
        width, gap = points.shape[1], 1 - self._highest
        # Under a reference that the stream has left behind, the filter lets nearly all through.
        if self._sum / 1e6 <= STALE_MEAN * self._highest * BLOCK_POINTS:
            self._reference = np.vstack([padded(part, width) for part in self._block])
        self._block, self._sum, self._ranked = [], 0.0, None
        if gap * BLOCK_POINTS > 1 and gap * (self._count - BLOCK_POINTS) > MISSING_POINTS:
            self._ranked = np.sort(score(padded(self._reference, width)))
