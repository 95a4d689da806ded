"""How far one file of a sharded run has been read, and which tasks come next."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from streamclust.decoding.batch import Reject
from streamclust.decoding.decoder import Decoder
from streamclust.decoding.file_reader import ChangedFileError, reading
from streamclust.decoding.fingerprints import stamp_of
from streamclust.engine.shards.file_tasks import FileReport, Records
from streamclust.engine.shards.splitting import Part, is_text_to_split, units_of
from streamclust.engine.sources.known_files import find_moves
from streamclust.engine.state.run_state import Cursor

RECORDS_PER_TURN = 1 << 18  # of a file that is not split
MIN_PART_BYTES, MAX_PART_BYTES = 1 << 16, 1 << 23
MANY_SHARDS = (
    32  # With more, parts are larger in proportion, so the run hands out no more a second.
)
MIN_SPLIT_BYTES = 1 << 21


def part_bytes_for(total_bytes: int, shards: int) -> int:
    most = MAX_PART_BYTES * max(1, shards // MANY_SHARDS)
    return min(max(-(-total_bytes // shards), MIN_PART_BYTES), most)


class FilePlan:
    """Making one checks that the file still begins with what has been read."""

    def __init__(self, path: str, cursor: Cursor, part_bytes: int, decoder: Decoder) -> None:
        self.path, self.cursor, self._part_bytes = path, cursor, part_bytes
        position = cursor.position or {}
        with reading(path), Path(path).open("rb") as file:
            stamp = stamp_of(Path(path).stat())
            self.size, self.has_ended = stamp[0], position.get("ended") == stamp
            if position and not self.has_ended:
                decoder.growing_file(path, file, position).begin(growing=False)
        self._is_large = not self.has_ended and self.size > max(part_bytes, MIN_SPLIT_BYTES)
        self._units = units_of(Path(path)) if self._is_large else None
        if (share := position.get("share")) and not self.has_ended:
            if position["checked"][0] != self.size * (share[0] + 1) // share[1]:
                raise ChangedFileError(f"{path} has changed since it was last read.")
            self.has_ended = share[0] + 1 == share[1]
        self.cannot_be_split = False

    @property
    def bytes_read(self) -> int:
        checked = (self.cursor.position or {}).get("checked", [0])[0]
        return self.size if self.has_ended else min(int(checked), self.size)

    def tasks(self) -> Iterator[Records | Part]:
        """Yield the next tasks, as many as can run side by side."""
        position, is_new = self.cursor.position or {}, self.cursor == Cursor()
        is_between_batches = self.cursor.row == self.cursor.done
        if "share" in position or (is_new and (self._units or 0) > 1):
            yield from self._shares(position)
        elif is_new and self._is_large and self._units is None:
            yield Records(self.cursor, None)  # The first batch shows the format.
        elif self._is_large and is_between_batches and is_text_to_split(Path(self.path), position):
            first = position["checked"][0]
            for start in range(first, max(self.size, first + 1), self._part_bytes):
                yield Part(position, None if start == first else start, start + self._part_bytes)
        else:
            self.cannot_be_split = self._is_large
            yield Records(self.cursor, RECORDS_PER_TURN)

    def advance(self, report: FileReport) -> list[Reject]:
        """Take the next task's report, and return its rejects with their places in the file."""
        rejects, (position, row, _) = report.rejects, self.cursor
        if reader := report.reader:
            rejects = [reader.placed(one._replace(row=row + one.row), position) for one in rejects]
            position, row = reader.position_after(position), row + reader.records
            self.cursor = Cursor(position, row, row)
            self.has_ended = position["checked"][0] >= self.size
        else:
            self.cursor, self.has_ended = report.bookmark, report.has_ended
        return [with_place(self.path, reject) for reject in rejects]

    def _shares(self, position: dict[str, list[int]]) -> Iterator[Part]:
        wanted = min(self._units or 1, -(-self.size // self._part_bytes))
        last, count = position.get("share") or (-1, wanted)
        for at in range(last + 1, count):
            yield Part({}, self.size * at // count, self.size * (at + 1) // count, (at, count))


def with_place(path: str, reject: Reject) -> Reject:
    return reject._replace(cause=f"in {path}, record {reject.row}: {reject.cause}")


def find_moved(paths: Sequence[str], cursors: Mapping[str, Cursor]) -> dict[str, str]:
    """Return the old path of each file that has moved.

    Release 0.2.0 kept no fingerprint inside a file's first batch, so such a file is known by name.
    """
    known = {path: cursor.position for path, cursor in cursors.items() if cursor.position}
    begun = {Path(path).name: path for path in cursors.keys() - known if not Path(path).exists()}
    new = (path for path in paths if path not in cursors)
    by_name = {path: begun.pop(Path(path).name) for path in new if Path(path).name in begun}
    return by_name | find_moves(list(map(Path, paths)), known)
