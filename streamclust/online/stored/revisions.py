"""The revisions of the rules, and what each one does.

A stored operator keeps its revision, so that its journal and its recordings give the events that
they gave before. A retune lifts it to `RETUNED`, and no further, since they hold retunes too.
"""

from typing import NamedTuple


class Revision(NamedTuple):
    """The behaviours that a later release has added. Each is off in the revisions before it."""

    number: int
    samples_fewer_wide_points: bool = False  # for the summary
    reviews_tight_cap: bool = False  # k-median, with a cap below 2k
    keeps_bound_steady: bool = False  # k-median, with a half-life
    moves_only_nearby: bool = False  # A tracker's centre that would go far gets a new id.
    takes_proposals: bool = False  # The tracker hears of places where a centre would pay.
    allows_for_gathering: bool = False  # Theorem 3's limits cover the cost of moving the points.
    reviews_facilities: bool = False  # facility location
    spaces_proposals: bool = False  # A tracker with many centres solves for fewer of them.


_RELEASE_1 = Revision(1)  # 0.1.0
RETUNED = Revision(2, True, True, True, True, True, True)  # 0.2.0
LATEST = RETUNED._replace(number=3, reviews_facilities=True, spaces_proposals=True)
REVISIONS = {revision.number: revision for revision in (_RELEASE_1, RETUNED, LATEST)}
