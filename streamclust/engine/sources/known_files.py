"""Hands each whole file of a run the position that was stored for its content, under any name."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from streamclust.decoding.fingerprints import known_files, match_files, stamp_of
from streamclust.engine.sources.source import Source
from streamclust.engine.state.run_state import MAX_FILES, Cursor, State
from streamclust.errors import InputError

log = logging.getLogger("streamclust")


def recognise_files(sources: Sequence[Source], state: State) -> None:
    """Move the cursors of files that were moved, renamed or compressed to their new paths."""
    paths = [Path(source.identity) for source in sources if source.replayable]
    if len(paths := [path for path in paths if path.is_absolute() and _is_file(path)]) > MAX_FILES:
        raise InputError(f"There are over {MAX_FILES:,} files to read. Move the old ones away.")
    busy = {source.identity for source in sources if not source.replayable}
    positions = {name: one.position for name, one in state.cursors.items() if name not in busy}
    holders = known_files(positions)
    known = {key: positions[name] for key, name in holders.items()}
    moves = find_moves(paths, {key: one for key, one in known.items() if not one.get("passed")})
    cursors = {path: state.cursors[holders[key]] for path, key in moves.items()}
    for key in moves.values():
        state.cursors.pop(key, None)
        state.cursors.pop(holders[key], None)
    for path, cursor in cursors.items():
        own = ("file", "key", "follower", "given", "gone")  # These say how a file was followed.
        position = {name: value for name, value in cursor.position.items() if name not in own}
        state.cursors[path] = Cursor(position, cursor.row, cursor.done)


def find_moves(paths: Sequence[Path], known: Mapping[str, Any]) -> dict[str, str]:
    """Return the key of each file that was read under another one, and warn of copies."""
    matches = match_files({path: stamp_of(path.stat()) for path in paths}, known)
    moves = {str(path): key for path, (key, _) in matches.items() if key and key != str(path)}
    for path, (_, original) in matches.items():
        if original:
            log.warning(f"{path} is a copy of {original}. Its records are counted again.")
    for new, key in list(moves.items())[:1]:
        more = f", and likewise {len(moves) - 1:,} more" * (len(moves) > 1)
        log.info(
            f"{new} has been read as {known[key].get('file', key)}{more}: only what is new counts."
        )
    return moves


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except (OSError, ValueError):  # A connector's identity need not be a valid path.
        return False
