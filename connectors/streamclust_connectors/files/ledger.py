"""What a followed source has read of each file, kept in the run's state.

The file in hand has its position on each batch, as the source's own. Every other file's position is
saved under a key of its own, before a batch of another file follows it. So at any point of the
journal the two together are complete.
"""

import secrets
from pathlib import Path
from typing import Any

from streamclust.connector import Batch, Inlet, fingerprints

MAX_GONE = 1000  # files that are no longer there, and would still be known again

Position = dict[str, Any]


class Ledger:
    """`known` has every file that the state has read, except those of the run's other sources.

    `follower` marks this source's own files. It stays the same when the folder is moved.
    """

    def __init__(self, inlet: Inlet, identity: str, name: str) -> None:
        self._inlet, self._identity, self._name = inlet, identity, name
        stored, others = inlet.positions.stored(), inlet.positions.sources - {identity}
        busy = {_follower(stored[other]) for other in others & stored.keys()} - {None}
        self._stored = {
            source: position
            for source, position in stored.items()
            if isinstance(position, dict)
            and source not in others
            and _follower(position) not in busy
        }
        self._index()
        self.last: Position = {}  # the position on the latest batch
        self.follower = secrets.token_hex(6)
        self._unsaved: dict[str, None] = {}

    def is_own(self, key: str) -> bool:
        return _follower(self.known[key]) == self.follower

    async def begin(self, matched: list[str]) -> None:
        """Go on from the source's own position, or from that of its files under an old path."""
        followers = {_follower(self.known[key]) for key in matched} - {None}
        holders = {self._holders[key] for key in matched}
        earlier = [
            source
            for source, position in self._stored.items()
            if ("given" in position and position["follower"] in followers)
            or ("file" in position and "follower" not in position and source in holders)
        ]
        earlier = earlier or [
            one for one, at in self._stored.items() if at.get("given") == self._name
        ]
        if not (earlier or self._identity in self._stored):
            return
        source = self._identity if self._identity in self._stored else earlier[-1]
        self.last = self._stored[source]
        self.follower = _follower(self.last) or self.follower
        if source != self._identity:
            self._inlet.positions.take_over(source)
            await self._inlet.put(Batch.empty(self.last))
            self._stored[self._identity] = self.last
        for old, position in list(self._stored.items()):
            is_same = old == source or (
                "given" in position and position["follower"] == self.follower
            )
            if is_same and old != self._identity:
                await self._inlet.positions.save(old, None)
                del self._stored[old]
        self._index()
        if self.last.get("key") in self.known:
            self._unsaved[self.last["key"]] = None

    async def adopt(self, key: str, path: Path) -> str:
        """Make a file that was read in another way one of this source's, and return its new key."""
        position = {name: value for name, value in self.known.pop(key).items() if name != "given"}
        self.note(new := self.new_key(), path, position)
        await self.save()
        for old in {key, self._holders.get(key, key)} - {self._identity}:
            await self._inlet.positions.save(old, None)
        return new

    def new_key(self) -> str:
        return f"file {self.follower} {secrets.token_hex(6)}"

    def note(self, key: str, path: Path, position: Position) -> None:
        self.known[key] = position | {"file": str(path), "key": key, "follower": self.follower}
        self._unsaved[key] = None

    def place(self, key: str | None, batch: Batch) -> Batch:
        """Give a batch the position that was last noted for its file, and return it."""
        mark = {"follower": self.follower, "given": self._name}
        batch.position = self.last = (self.known[key] if key else {}) | mark
        batch.progress = None
        return batch

    async def save(self, but: str | None = None) -> None:
        for key in [key for key in self._unsaved if key != but]:
            del self._unsaved[key]
            position = {name: value for name, value in self.known[key].items() if name != "given"}
            await self._inlet.positions.save(key, position)

    def present(self) -> set[str]:
        """Return the keys of this source's files that were there at the last scan."""
        return {
            key
            for key, position in self.known.items()
            if self.is_own(key) and not position.get("gone")
        }

    async def forget_gone(self) -> None:
        """Drop all but the latest of the files that are gone."""
        gone = [
            key for key, position in self.known.items() if self.is_own(key) and position.get("gone")
        ]
        for key in gone[:-MAX_GONE]:
            if key != self.last.get("key"):
                del self.known[key]
                self._unsaved.pop(key, None)
                await self._inlet.positions.save(key, None)

    def _index(self) -> None:
        self._holders = fingerprints.known_files(self._stored)
        self.known = {key: self._stored[holder] for key, holder in self._holders.items()}


def _follower(position: Any) -> str | None:
    return position.get("follower") if isinstance(position, dict) else None
