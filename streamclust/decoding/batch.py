"""The unit in which data moves: some consecutive records of one source, in columns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streamclust.decoding.values import arrow_arrays
from streamclust.kernels.arrays import Floats, Ints, Mask, Times, frozen

MAX_REJECT_TEXT = 1000

Hashes = NDArray[np.uint64]


class Reject(NamedTuple):
    """A record that could not be made into a point, with the cause."""

    row: int  # its number among the batch's records
    line: int | None  # its first line in a text file, from 1
    cause: str  # one or two sentences
    text: str  # as it came, cut to `MAX_REJECT_TEXT` characters


class Removal(NamedTuple):
    """A record that removes the point with some id. Its row is among the batch's `skipped`."""

    row: int
    id: str | None  # None removes every point, as a truncated table does
    key: str | None = None  # None stands for every key
    moment: int | None = None  # its own time, in microseconds


class RecordNotes(NamedTuple):
    """What streamclust's own sources say of a batch's records. It is not public."""

    records: list[Any] | None = None  # the original records, if the decoder keeps them
    arrived: float | None = None  # in seconds since 1970
    token: bytes | None = None  # the hash of a request's idempotency key and body
    skipped: Ints = frozen(np.empty(0, np.int64))  # the rows that `--where` or `--unique` left out
    hashes: Hashes | None = None  # for `--unique`: one for each record, or 0 where it has none
    snapshot: str | None = None  # If the batch is a whole snapshot, the scope of its hashes.
    wants_scores: bool = False  # Its sender has asked for them.
    scored: tuple[Floats, Floats] | None = None  # the distances and scores, once it has been taken
    removals: tuple[Removal, ...] = ()  # in the order of their rows
    is_whole_set: bool = False  # for `--snapshots`: the held ids that it lacks are to be removed
    whole_set: tuple[list[str], list[str] | None] | None = None  # its ids and keys, with repeats
    removed: int = 0  # points, once it has been taken


class Notes:
    """The name of `RecordNotes` in pickles of release 0.2.0, which hold two more fields."""

    def __new__(cls, *fields: Any) -> Any:
        return RecordNotes(*fields[:2], *fields[3:7], *fields[8:])


_NO_NOTES = RecordNotes()


@dataclass(eq=False)
class Batch:
    """Every record is a point that a model will accept, a reject, or skipped by a flag.

    The columns have one entry for each point. A source that can carry on after a restart sets
    `position` to a msgpack value that says where the next batch begins.
    """

    points: Floats  # (n, d), C-contiguous, and shared with nobody
    weights: Floats | None = None
    times: Times | None = None
    keys: pa.StringArray | None = None
    ids: pa.StringArray | None = None
    rejects: list[Reject] = field(default_factory=list)  # in the order of their rows
    position: Any = None
    _notes: RecordNotes | None = None
    progress: float | None = None  # the share of the source that has been read, if that is known
    # These three keep `on_taken` at the position that it was released with.
    _unused_1: None = field(default=None, repr=False)
    _unused_2: None = field(default=None, repr=False)
    _unused_3: None = field(default=None, repr=False)
    # Called with the batch as it was taken and its labels, once it is durable and has had its
    # effect.
    on_taken: Callable[["Batch", Ints], None] | None = None

    @classmethod
    def empty(cls, position: Any = None) -> "Batch":
        """Return a batch that only moves its source's position."""
        return cls(np.empty((0, 0)), position=position)

    def __len__(self) -> int:
        return len(self.points) + len(self.rejects) + len(notes_of(self).skipped)

    def rows(self) -> Ints:
        """Return each point's number among the batch's records."""
        is_point = np.ones(len(self), np.bool_)
        is_point[[reject.row for reject in self.rejects]] = is_point[notes_of(self).skipped] = False
        return np.flatnonzero(is_point)

    def part(self, start: int, stop: int) -> "Batch":
        """Return the records from `start` up to `stop`. Only the final part has the position."""
        inside = [reject for reject in self.rejects if start <= reject.row < stop]
        taken, notes = slice(*np.searchsorted(self.rows(), (start, stop))), notes_of(self)
        skipped = notes.skipped[slice(*np.searchsorted(notes.skipped, (start, stop)))] - start
        hashes = None if notes.hashes is None else notes.hashes[start:stop]
        removals = tuple(
            one._replace(row=one.row - start) for one in notes.removals if start <= one.row < stop
        )
        return replace(
            self,
            **{name: column[taken] for name, column in self.columns().items()},
            rejects=[reject._replace(row=reject.row - start) for reject in inside],
            position=self.position if stop >= len(self) else None,
            _notes=notes._replace(
                skipped=skipped, hashes=hashes, snapshot=None, removals=removals, is_whole_set=False
            ),
        )

    def columns(self) -> dict[str, Any]:
        """Return the columns that the batch has, by name."""
        names = ("points", "weights", "times", "keys", "ids")
        return {name: column for name in names if (column := getattr(self, name)) is not None}


def notes_of(batch: Batch) -> RecordNotes:
    return batch._notes or _NO_NOTES  # noqa: SLF001


def hashes_of(batch: Batch) -> Hashes:
    hashes = notes_of(batch).hashes
    return np.zeros(len(batch), np.uint64) if hashes is None else hashes


def add_notes(batch: Batch, **notes: Any) -> Batch:
    """Set some of a batch's notes, and return the same batch."""
    batch._notes = notes_of(batch)._replace(**notes)  # noqa: SLF001
    return batch


def reject_points(batch: Batch, causes: dict[int, str]) -> Batch:
    """Turn the points at some positions into rejects."""
    rows, kept = batch.rows(), np.delete(np.arange(len(batch.points)), list(causes))
    new = [
        Reject(int(rows[at]), None, cause, str(batch.points[at].tolist())[:MAX_REJECT_TEXT])
        for at, cause in causes.items()
    ]
    return replace(batch, **_take(batch, kept), rejects=sorted(batch.rejects + new))


def skip_records(batch: Batch, skips: Mask) -> Batch:
    """Leave out the records that `skips` marks, be they points, rejects or removals."""
    if not skips.any():
        return batch
    rejects = [reject for reject in batch.rejects if not skips[reject.row]]
    rest = replace(batch, **_take(batch, np.flatnonzero(~skips[batch.rows()])), rejects=rejects)
    removals = tuple(one for one in notes_of(batch).removals if not skips[one.row])
    skips = skips.copy()
    skips[notes_of(batch).skipped] = True
    return add_notes(rest, skipped=np.flatnonzero(skips), removals=removals)


def _take(batch: Batch, points: Ints) -> dict[str, Any]:
    return {name: arrow_arrays.taken(column, points) for name, column in batch.columns().items()}
