"""One module for each topic, in a folder for its subject. The command takes the module's name.

A topic offers `measure(run: Run) -> Iterator[Table]`, and is found without being listed anywhere.
"""

import importlib
import pkgutil
from collections.abc import Iterator

from replay.benchmark.run import Run
from replay.benchmark.table import Table


def topics() -> list[str]:
    return sorted(_find_modules())


def measure(topic: str, run: Run) -> Iterator[Table]:
    """Yield a topic's tables. It is imported only now, so it needs no other topic's peers."""
    yield from importlib.import_module(_find_modules()[topic]).measure(run)


def _find_modules() -> dict[str, str]:
    """Return the full name of each topic's module. Only the folders are imported."""
    found = pkgutil.walk_packages(__path__, f"{__name__}.")
    return {one.name.rpartition(".")[2]: one.name for one in found if not one.ispkg}
