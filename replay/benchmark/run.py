"""What a topic is given: where the data is, and how much of it to use."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from replay.benchmark import streams
from replay.benchmark.streams import Stream
from streamclust.kernels.arrays import Floats, Times

QUICK_POINTS = 25_000


@dataclass(frozen=True, slots=True)
class Run:
    """One run of the benchmark: the folder of data, and whether to use only a little of it."""

    data: Path
    quick: bool

    def stream(self, name: str) -> Stream:
        return streams.load(self.data, name)

    def timed(self, name: str) -> tuple[Floats, Times]:
        """Return a stream's points with their times."""
        return self.stream(name).points, streams.load_times(self.data, name)

    def streams(self) -> Iterator[Stream]:
        """Yield every stream, or only the short ones if quick: a prefix has no reference cost."""
        for name, reference in streams.references(self.data).items():
            if not self.quick or reference["points"] <= QUICK_POINTS:
                yield self.stream(name)
