"""Turns what a user names as a source or a sink into one.

A connector is an entry point in the group `streamclust.sources` or `streamclust.sinks`, named after
its URL scheme. It is called with the URL, and may return a list of sources. A path goes to the
scheme `file` or `follow`, and `-` to `stdio`. With `--poll`, paths and HTTP go to `poll`.
"""

import os
import re
from collections.abc import AsyncIterable, Iterable, Mapping
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from streamclust.engine.sinks.sink import FunctionSink, Sink
from streamclust.engine.sources.iterables import IterableSource
from streamclust.engine.sources.source import Source
from streamclust.errors import SettingsError

_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.-]*)://")
_UNLISTED = {"stdio", "follow", "poll"}


def sources_from(given: Any, follow: bool = False, poll: bool = False) -> list[Source]:
    """Take one source, or a list or tuple of them. A list of points is one source."""
    schemes = {"file": "follow"} if follow else {}
    if poll:
        schemes = dict.fromkeys(("file", "http", "https"), "poll") | schemes
    return [each for at, one in enumerate(_listed(given)) for each in _sources(one, at, schemes)]


def names_folder(given: Any) -> bool:
    """Whether a source is a folder or a pattern, whose number of files may change."""
    for one in _listed(given):
        if isinstance(one, str | os.PathLike):
            address = re.sub("^(file|follow)://", "", os.fspath(one))
            if not _SCHEME.match(address):
                path = Path(address).expanduser()
                if path.is_dir() or (re.search(r"[*?[]", address) and not path.exists()):
                    return True
    return False


def sinks_from(given: Any) -> list[Sink]:
    if given is None:
        return []
    return [_sink(one) for one in (given if isinstance(given, list | tuple) else [given])]


def _listed(given: Any) -> list[Any]:
    several = isinstance(given, list | tuple) and given and all(map(_is_a_source, given))
    return list(given) if several else [given]


def _is_a_source(item: Any) -> bool:
    if isinstance(item, list | tuple):  # A point holds numbers, and a source holds points.
        return bool(item) and isinstance(item[0], Iterable) and not isinstance(item[0], str)
    if hasattr(item, "ndim"):
        return False
    kinds = (os.PathLike, Source, AsyncIterable, Iterable)
    return isinstance(item, kinds) and not isinstance(item, Mapping)


def _sources(given: Any, number: int, schemes: Mapping[str, str]) -> list[Source]:
    if isinstance(given, Source):
        return [given]
    if isinstance(given, str | os.PathLike):
        opened = _open_connector("sources", given, schemes)
        return opened if isinstance(opened, list) else [opened]
    if isinstance(given, Iterable | AsyncIterable) and not isinstance(given, Mapping | bytes):
        return [IterableSource(given, f"iterable {number}")]
    raise SettingsError(
        f"A source is a path, a URL, a Source or an iterable, not {type(given).__name__}."
    )


def _sink(given: Any) -> Sink:
    if isinstance(given, Sink):
        return given
    if isinstance(given, str | os.PathLike):
        sink: Sink = _open_connector("sinks", given, {})
        return sink
    if callable(given):
        return FunctionSink(given)
    raise SettingsError(
        f"A sink is a path, a URL, a Sink or a function, not {type(given).__name__}."
    )


def _open_connector(group: str, given: str | os.PathLike[str], schemes: Mapping[str, str]) -> Any:
    """Call the connector of the address's scheme, or the one that `schemes` has for it."""
    address = os.fspath(given)
    match = _SCHEME.match(address)
    scheme = match[1].lower() if match else "stdio" if given == "-" else "file"
    scheme = schemes.get(scheme, scheme)
    connectors = entry_points(group=f"streamclust.{group}")
    if scheme not in connectors.names:
        known = ", ".join(f"{name}://" for name in sorted(connectors.names - _UNLISTED))
        raise SettingsError(f"No connector gives {group} for {scheme}://. There are: {known}.")
    return connectors[scheme].load()(address)
