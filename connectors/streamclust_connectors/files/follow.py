"""`--follow`: reads files as they grow, are rotated, or come into a folder.

Every file is known by its content, so none is read twice under a new name, and none is passed over
for its name. Open files are polled often. Between those polls, a scan finds out what has changed.
"""

import asyncio
import contextlib
import logging
import os
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from streamclust.connector import (
    Batch,
    ChangedFileError,
    FileReader,
    Inlet,
    InputError,
    Source,
    fingerprints,
    reading,
)
from streamclust_connectors.files.ledger import Ledger
from streamclust_connectors.files.pipes import PipeSource
from streamclust_connectors.files.rotation import FollowedFiles
from streamclust_connectors.files.scan import Found, scan
from streamclust_connectors.files.whole import is_pipe, natural_order, path_of
from streamclust_connectors.pump import Pump

POLL_SECONDS = 0.01
IDLE_POLL_SECONDS = 0.025
LISTING_SECONDS = 0.25
GRACE_SECONDS = 0.5  # of silence, after which an older file's last line needs no line feed
MAX_OPEN_FILES = 64

log = logging.getLogger("streamclust")


def open_followed(address: str) -> Source:
    return PipeSource(str(path)) if is_pipe(path := path_of(address)) else FollowedSource(path)


class _OpenFile:
    """A file with its reader. `stamp` is the file's as of the last read, or None before one."""

    def __init__(self, path: Path) -> None:
        self.path, self.file = path, path.open("rb", buffering=0)
        self.stamp: list[int] | None = None
        self.inode, self.grew = self.current_stamp()[2], time.monotonic()
        self.is_rotated = self.is_rewritten = False
        self.reader: FileReader

    def current_stamp(self) -> list[int]:
        return fingerprints.stamp_of(os.fstat(self.file.fileno()))

    def is_intact(self) -> bool:
        return not self.is_rewritten and self.reader.is_intact()


class FollowedSource(Source):
    """Follows a file, a folder or a pattern. Its `Ledger` holds a position for each file."""

    feed_flags = frozenset({"start"})

    def __init__(self, path: Path) -> None:
        self.name, self._identity = str(path), str(path.resolve())
        self._files, self._pump = FollowedFiles(path), Pump()
        self._open: dict[str, _OpenFile] = {}  # by key, in the order of opening

    @property
    def identity(self) -> str:
        return self._identity

    async def read(self, inlet: Inlet) -> None:
        self._inlet, self._ledger = inlet, Ledger(inlet, self.identity, self.name)
        try:
            await self._begin()
            while True:
                began = time.monotonic()
                found = await self._scan()
                # A scan of a very large folder must not take all the time.
                next_scan = began + max(LISTING_SECONDS, 5 * (time.monotonic() - began))
                if found is not None:
                    await self._catch_up(found)
                while True:
                    is_busy = any(time.monotonic() < one.grew + 1 for one in self._open.values())
                    await asyncio.sleep(POLL_SECONDS if is_busy else IDLE_POLL_SECONDS)
                    if not (await self._poll() and time.monotonic() < next_scan):
                        break
        finally:
            for key in list(self._open):
                self._close(key)

    async def drain(self) -> None:
        await self._pump.quiet()

    async def _begin(self) -> None:
        """Find the earlier position. Without one, pass over the files that were rotated before."""
        ledger = self._ledger
        found = await self._settled_scan()
        await ledger.begin([one.key for one in found if one.key])
        found = await self._settled_scan()
        last, key = ledger.last, ledger.last.get("key")
        # Files that were only passed over may be those of a start that was killed half-way.
        has_read = last or any(one.key and not ledger.known[one.key].get("passed") for one in found)
        if self._inlet.options.start == "newest" and not has_read:
            await self._start_at_end(found)
            found = await self._settled_scan()
        elif "follower" not in last:
            for one in _read_before(found, last, self.identity):
                with contextlib.suppress(OSError):
                    await self._pass_over(ledger.new_key(), one)
            if self.identity in ledger.known:
                key = await ledger.adopt(self.identity, Path(last.get("file", self.name)))
            await ledger.save()
            await self._inlet.put(ledger.place(key, Batch.empty()))
            found = await self._settled_scan()
        for one in (one for one in found if key and one.key == key):
            if missing := await asyncio.to_thread(self._files.missing_after, one.file):
                numbers = ", ".join(map(str, missing))
                log.warning(
                    f"{one.file.original}: the rotated files numbered {numbers} are gone. "
                    "Any records that they held are missed."
                )
        await self._let_go(found, in_hand=key)
        if not (found or self._files.is_many or Path(self.identity).exists()):
            log.warning(f"Waiting for {self.name} to appear.")

    async def _start_at_end(self, found: list[Found]) -> None:
        """Pass over all that is there. A half-written last line is read whole once it ends."""
        ledger, key = self._ledger, None
        for one in found:
            with contextlib.suppress(OSError):
                if not one.key:
                    await self._pass_over(new := ledger.new_key(), one)
                    key = new
        if key and (header := await asyncio.to_thread(self._last_header, found[-MAX_OPEN_FILES:])):
            position = ledger.known[key]
            ledger.note(key, Path(position["file"]), position | {"inherited": header})
        await ledger.save()
        batch = ledger.place(key, Batch.empty())
        batch.on_taken = lambda *_: log.info(f"{self.name} is read from its end.")
        await self._inlet.put(batch)

    def _last_header(self, found: list[Found]) -> Any:
        """Return the format that a later file without a header would inherit from these."""
        header = None
        for path in (one.file.path for one in found):
            with contextlib.suppress(OSError, InputError), path.open("rb", buffering=0) as file:
                reader = self._inlet.decoder.growing_file(str(path), file, None)
                reader.begin(growing=True)
                if (own := reader.feed.sequel["inherited"]) and own.get("header"):
                    header = own
        return header

    async def _settled_scan(self) -> list[Found]:
        while (found := await self._scan()) is None:
            await asyncio.sleep(POLL_SECONDS)
        return found

    async def _scan(self) -> list[Found] | None:
        """Return what two looks agree on, or None if rotation is under way."""
        looks: list[list[Found]] = []
        for _ in range(2):
            inodes = {one.inode: key for key, one in self._open.items() if one.is_intact()}
            looks.append(await asyncio.to_thread(scan, self._files, self._ledger.known, inodes))
        first, second = ({one.verdict for one in look} for look in looks)
        unsure = [
            one
            for look in looks
            for one in look
            if not (one.verdict in first and one.verdict in second)
        ]
        if any(one.key or one.file.is_rotated for one in unsure):
            return None
        return [one for one in looks[1] if one.verdict in first]

    async def _catch_up(self, found: list[Found]) -> None:
        """Read what is new in each file, oldest first. Give up if one changes in the meantime."""
        ledger = self._ledger
        await self._let_go(found)
        for one in found:
            key = one.key
            if key and not ledger.is_own(key):
                key = await ledger.adopt(key, one.file.path)
            if key and one.is_cut_short:
                self._close(key)
                with contextlib.suppress(OSError):
                    await self._pass_over(key, one)
            elif not await self._read_file(one, key, is_last=one is found[-1]):
                return
        await ledger.save(but=ledger.last.get("key"))
        await ledger.forget_gone()

    async def _pass_over(self, key: str, one: Found) -> None:
        """Take all that a file holds now as read."""
        position = await asyncio.to_thread(fingerprints.passed_position, one.file.path)
        facts = {"stamp": one.file.stamp, "rotated": one.file.is_rotated}
        self._ledger.note(key, one.file.path, position | facts)

    async def _let_go(self, found: list[Found], in_hand: str | None = None) -> None:
        """Finish the files that have gone, and warn of those that may have held more."""
        ledger, names = self._ledger, {one.file.original.name for one in found}
        for key in ledger.present() - {one.key for one in found}:
            path, was_open = Path(ledger.known[key]["file"]), key in self._open
            was_replaced = path.name in names and not ledger.known[key].get("rotated")
            if was_open and await self._read_more(key):
                await self._finish(key)
            elif was_open or was_replaced or key == in_hand:
                log.warning(
                    f"{path} was truncated, replaced or removed, and no rotated copy of it is "
                    "left. Whatever it gained after it was last read is missed."
                )
            self._close(key)
            ledger.note(key, path, ledger.known[key] | {"gone": True})

    async def _read_file(self, one: Found, key: str | None, is_last: bool) -> bool:
        """Read one file to its end, and return whether it was still what the scan took it for."""
        ledger, path = self._ledger, one.file.path
        if (opened := self._open.get(key or "")) and (
            opened.inode != one.file.stamp[2] or not opened.is_intact()
        ):
            self._close(key)  # Rotation has copied or compressed it.
        position = ledger.known[key] if key else {}
        if key and (position["file"] != str(path) or position.get("gone")):
            is_elsewhere = position.get("gone") or Path(position["file"]).name != path.name
            if is_elsewhere and not one.file.is_rotated:
                log.warning(f"{path} has been read as {position['file']}: only what is new counts.")
            ledger.note(key, path, position | {"gone": False, "rotated": one.file.is_rotated})
        is_done = is_last or not position.get("unfinished")
        if key not in self._open and position.get("stamp") == one.file.stamp and is_done:
            return True
        if key not in self._open and not (key := await self._open_file(one, key)):
            return False
        assert key
        opened = self._open[key]
        opened.path, opened.is_rotated = path, one.file.is_rotated
        if not await self._read_more(key):
            return False
        if not is_last and ledger.known[key]["unfinished"]:
            stamp = opened.stamp
            silence = max(time.monotonic() - opened.grew, time.time() - one.file.stamp[1] / 1e9)
            await asyncio.sleep(GRACE_SECONDS - silence)
            if opened.current_stamp() == stamp and (
                one.file.is_rotated or not opened.reader.ends_inside_json()
            ):
                await self._finish(key)
        return True

    async def _open_file(self, one: Found, key: str | None) -> str | None:
        ledger, path = self._ledger, one.file.path
        with reading(path), contextlib.ExitStack() as on_failure:
            try:
                opened = _OpenFile(path)
                on_failure.callback(opened.file.close)
                # Rotation may have given the name, and even the inode, to a copy of a known file.
                checked = slice(0 if one.file.is_rotated and not key else 2, 3)
                if opened.current_stamp()[checked] != one.file.stamp[checked]:
                    return None
                header = {"inherited": ledger.last.get("format") or ledger.last.get("inherited")}
                position = header | ledger.known[key] if key else header
                opened.reader = self._inlet.decoder.growing_file(str(path), opened.file, position)
                await asyncio.to_thread(opened.reader.begin, growing=True)
            except (FileNotFoundError, ChangedFileError):
                return None
            on_failure.pop_all()
        if one.copy_of:
            log.warning(f"{path} is a copy of {one.copy_of}. Its records are counted again.")
        if len(self._open) >= MAX_OPEN_FILES:
            self._close(min(self._open, key=lambda key: self._open[key].grew))
        self._open[key := key or ledger.new_key()] = opened
        return key

    async def _poll(self) -> bool:
        """Read what the open files have gained. Return False if one has been truncated."""
        for key in list(self._open):
            if not await self._read_more(key):
                return False
        return True

    async def _read_more(self, key: str) -> bool:
        opened = self._open[key]
        if (stamp := opened.current_stamp()) != opened.stamp and not opened.is_rewritten:
            try:
                await self._put(key, opened.reader.batches(), stamp)
            except ChangedFileError:
                opened.is_rewritten = True
            opened.stamp, opened.grew = stamp, time.monotonic()
        return not opened.is_rewritten

    async def _finish(self, key: str) -> None:
        """Take what waits for the end of the file, such as a last line without a line feed."""
        opened = self._open[key]
        if opened.reader.is_unfinished:
            await self._put(key, opened.reader.end(whole=True), opened.stamp)
        self._close(key)

    async def _put(self, key: str, batches: Iterable[Batch], stamp: Any) -> None:
        ledger, opened = self._ledger, self._open[key]

        facts: dict[str, Any] = {"inode": opened.inode, "rotated": opened.is_rotated}

        def placed() -> Iterator[Batch]:
            for batch in batches:
                ledger.note(key, opened.path, batch.position | facts)
                yield ledger.place(key, batch)

        await ledger.save(but=key)
        with reading(opened.path):
            await self._pump.put(self._inlet, placed())
        facts |= {"stamp": stamp, "unfinished": opened.reader.is_unfinished}
        ledger.note(key, opened.path, opened.reader.position | facts)

    def _close(self, key: str | None) -> None:
        if opened := self._open.pop(key or "", None):
            opened.file.close()


def _read_before(found: list[Found], last: dict[str, Any], identity: str) -> list[Found]:
    """Return the unknown files that count as read when a source gets its ledger.

    On a new state these are the files that were rotated away before. Release 0.1.0 stored only the
    file in hand, so its state also covers all that came before that one.
    """
    if "file" not in last:
        return [one for one in found if not (one.key or one.file.is_named)]
    at = next((at for at, one in enumerate(found) if one.key == identity), len(found))
    name = natural_order(Path(Path(last["file"]).name))

    def is_behind(place: int, one: Found) -> bool:
        if one.file.is_rotated and natural_order(Path(one.file.original.name)) == name:
            return place < at
        return not one.file.is_named or natural_order(Path(one.file.path.name)) < name

    return [one for place, one in enumerate(found) if not one.key and is_behind(place, one)]
