"""Sources from Python code: a user's generator, and the data sets that ship with river."""

import importlib
import sys
from collections.abc import AsyncIterable, Iterable
from pathlib import Path
from typing import Any

from streamclust.connector import IterableSource, SettingsError, Source


def open_python(url: str) -> Source:
    """`python://module:name` is an iterable, or a function of no arguments that returns one."""
    module_name, _, name = url.partition("://")[2].partition(":")
    if not (module_name and name):
        raise SettingsError(f"{url} must have the form python://module:generator.")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        module = importlib.import_module(module_name)
    except ImportError as error:
        raise SettingsError(f"{url} cannot be imported: {error}.") from error
    if not hasattr(module, name):
        raise SettingsError(f"{url}: the module {module_name} has no {name!r}.")
    found = getattr(module, name)
    items = found() if callable(found) else found
    if not isinstance(items, Iterable | AsyncIterable):
        raise SettingsError(f"{url} gives {type(items).__name__}, which is not iterable.")
    return IterableSource(items, url)


def open_river(url: str) -> Source:
    """`river://NAME` gives a data set's features. It offers none that needs a download."""
    from river import datasets

    shipped: dict[str, Any] = {
        name.lower(): kind
        for name, kind in vars(datasets).items()
        if isinstance(kind, type)
        and issubclass(kind, datasets.base.FileDataset)
        and not issubclass(kind, datasets.base.RemoteDataset)
    }
    name = url.partition("://")[2]
    if name.lower() not in shipped:
        names = ", ".join(sorted(kind.__name__ for kind in shipped.values()))
        raise SettingsError(f"River ships no data set {name!r}. It has {names}.")
    kind = shipped[name.lower()]
    source = IterableSource((record[0] for record in kind()), f"river://{kind.__name__}")
    source.replayable = True
    return source
