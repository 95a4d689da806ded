"""One look at a followed path: what each file is, and which known files are gone.

Rotation can run during a look, and make a copy seem new. So the caller acts only on what two looks
in a row agree on.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from streamclust.connector import MAX_FILES, InputError, fingerprints
from streamclust_connectors.files.rotation import FollowedFiles, Listed, is_copy_in_the_making


class Found(NamedTuple):
    """A file with the key of its position, or with None if it has never been read."""

    file: Listed
    key: str | None
    copy_of: Path | None = None
    is_cut_short: bool = False  # It is a copy that lacks the last bytes that `key` has read.

    @property
    def verdict(self) -> tuple[object, ...]:
        return self.file.path, self.file.stamp[2], self.key, self.is_cut_short


def scan(
    files: FollowedFiles, known: Mapping[str, dict[str, Any]], open_inodes: Mapping[int, str]
) -> list[Found]:
    """Return the files, oldest first. `open_inodes` has the keys of those that are being read."""
    listed = files.listing(
        {Path(position.get("file", key)).name for key, position in known.items()}
    )
    if len(listed) > MAX_FILES:
        raise InputError(f"There are over {MAX_FILES:,} files to follow. Move the old ones away.")
    inodes = {position["inode"] for position in known.values() if position.get("inode")}
    inodes -= {file.stamp[2] for file in listed}
    renamed = files.renamed(inodes, {file.path for file in listed})
    known = dict(known)
    for file in renamed + listed:
        if (key := open_inodes.get(file.stamp[2])) in known:
            known[key] = known[key] | {"stamp": file.stamp}  # So it need not be read to be known.
    stamps = {tuple(position.get("stamp", ())) for position in known.values()}
    listed = [
        file
        for file in renamed + listed
        if file.stamp[0]
        and (tuple(file.stamp) in stamps or not (file.is_rotated and is_copy_in_the_making(file)))
    ]
    matches = fingerprints.match_files({file.path: file.stamp for file in listed}, known)
    free = known.keys() - {match.key for match in matches.values()}
    found = []
    for file in listed:
        one = Found(file, *matches[file.path])
        if one.key is None and file.is_rotated:
            for key in sorted(free):
                was_original = Path(known[key].get("file", key)).name == file.original.name
                if was_original and fingerprints.is_cut_short(file.path, known[key]):
                    one = Found(file, key, is_cut_short=True)
                    free.remove(key)
                    break
        if one.key or file not in renamed:
            found.append(one)
    return found
