"""One module for each topic. Its name is its name on the command line.

A topic offers `measure(run: Run) -> Iterator[Table]`, and is found without being listed anywhere.
"""

import importlib
import pkgutil
from collections.abc import Iterator

from replay.benchmark.run import Run
from replay.benchmark.table import Table


def topics() -> list[str]:
    return sorted(module.name for module in pkgutil.iter_modules(__path__))


def measure(topic: str, run: Run) -> Iterator[Table]:
    """Yield a topic's tables. It is imported only now, so it needs no other topic's peers."""
    yield from importlib.import_module(f"{__name__}.{topic}").measure(run)
