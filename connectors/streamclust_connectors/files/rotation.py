"""Which files belong to a followed path, and in which order they were written.

Log rotation gives `feed.csv` names such as `feed.csv.1`, `feed.1.csv`, `feed.csv-20240131` or
`feed.csv.2024-01-31`, and may compress those. A higher number is older, and a higher date newer.
"""

import contextlib
import fnmatch
import glob
import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from streamclust.connector import fingerprints
from streamclust_connectors.files.whole import is_many, list_files, natural_order

COMPARED_BYTES = 1 << 16  # by which a copy in the making is told from another file

_COMPRESSED = re.compile(r"\.(gz|bz2|xz|zst)$")
_SET_ASIDE = re.compile(r"-\d{10}\.backup$")  # by logrotate, when a file is in its way
_ROTATED = re.compile(
    r"(?P<stem>.+?)(?:\.(?P<number>\d{1,4})|[-._](?P<date>\d{4}-?\d\d-?\d\d(?:[-_T]?\d+)*))"
    r"(?P<extension>\.[A-Za-z]\w*)?"
)


class Listed(NamedTuple):
    """A file in view. `original` is the path that it was rotated from, or else its own."""

    path: Path
    stamp: list[int]  # its size, time and inode
    original: Path
    number: int  # in its name, if rotation gave it one
    is_named: bool  # by the followed path itself, and not only as a rotated form of such a file

    @property
    def is_rotated(self) -> bool:
        return self.original != self.path


class FollowedFiles:
    """Lists the files of a path, a folder or a pattern, together with their rotated forms."""

    def __init__(self, path: Path) -> None:
        self.is_many, self._path = is_many(path), path.absolute()

    def listing(self, names: Collection[str]) -> list[Listed]:
        """Return them oldest first. Files of the given `names` have been there, and may be gone."""
        path, found = self._path, []
        named = set(list_files(path) if self.is_many else [path])
        for one in named | self._neighbours():
            plain = one.with_name(_COMPRESSED.sub("", one.name) or one.name)
            rotated = _ROTATED.fullmatch(_SET_ASIDE.sub("", plain.name))
            original = rotated and one.with_name(rotated["stem"] + (rotated["extension"] or ""))
            # Without a file of the original name, `part.1.csv` is only a name.
            if not (original and (original in named or self._was_named(original, names))):
                rotated, original = None, plain if plain in named else one
            number = int(rotated["number"] or 0) if rotated else 0
            if one in named or original != one:
                with contextlib.suppress(OSError):
                    listed = Listed(
                        one, fingerprints.stamp_of(one.stat()), original, number, one in named
                    )
                    found += [listed] if one.is_file() else []
        return sorted(found, key=writing_order)

    def renamed(self, inodes: Collection[int], listed: Collection[Path]) -> list[Listed]:
        """Return the neighbours that have one of the inodes, whatever their names are now."""
        found = []
        for one in self._neighbours().difference(listed) if inodes else ():
            with contextlib.suppress(OSError):
                if (status := one.stat()).st_ino in inodes and one.is_file():
                    found.append(
                        Listed(one, fingerprints.stamp_of(status), self._path, 0, is_named=False)
                    )
        return found

    def missing_after(self, file: Listed) -> list[int]:
        """Return the numbers of the files that were rotated after this one, and are not there."""
        family = (
            one for one in self.listing([file.original.name]) if one.original == file.original
        )
        return sorted(set(range(1, file.number)) - {one.number for one in family})

    def _was_named(self, original: Path, names: Collection[str]) -> bool:
        fits = self._path.is_dir() or fnmatch.fnmatchcase(original.name, self._path.name)
        return self.is_many and fits and original.name in names

    def _neighbours(self) -> set[Path]:
        if self.is_many and self._path.is_dir():
            return set()
        parent, found = self._path.parent, set[Path]()
        is_pattern = self.is_many and not parent.is_dir()
        folders = glob.glob(str(parent), recursive=True) if is_pattern else [parent]  # noqa: PTH207
        for folder in folders:
            with contextlib.suppress(OSError):
                found.update(Path(folder).iterdir())
        return found


def writing_order(file: Listed) -> tuple[object, ...]:
    return natural_order(file.original), not file.is_rotated, -file.number, natural_order(file.path)


def is_copy_in_the_making(file: Listed) -> bool:
    """Return whether rotation is still copying or compressing a file that has all its bytes."""
    head = fingerprints.head_of_file(file.path, COMPARED_BYTES)
    plain = file.path.with_name(_COMPRESSED.sub("", file.path.name))
    sources = (one for one in {plain, file.original} - {file.path} if os.path.lexists(one))
    return any(
        fingerprints.head_of_file(source, COMPARED_BYTES).startswith(head) for source in sources
    )
