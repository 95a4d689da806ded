"""Prints the seconds that one task costs a sharded run itself, on the Ray cluster that is named."""

import asyncio
import sys
import tempfile
import time
from pathlib import Path

from streamclust.decoding.schema.layout import Layout, Request
from streamclust.engine.shards.file_tasks import FileTask, Records
from streamclust.engine.state.run_state import Cursor
from streamclust.offline.digest import Recipe
from streamclust.ray.cluster import connect
from streamclust.ray.pool import RayPool

CALLS = 500


async def _processor_seconds(path: Path) -> float:
    pool, layout = RayPool(2), Layout(None, 2, "euclidean")
    task = FileTask(str(path), Records(Cursor(), 1), Request(), layout, Recipe(16))
    await asyncio.gather(pool.read(0, task), pool.read(1, task))
    began = time.process_time()
    await asyncio.gather(*(pool.read(number % 2, task) for number in range(CALLS)))
    return (time.process_time() - began) / CALLS


if __name__ == "__main__":
    with connect(sys.argv[1], 2), tempfile.TemporaryDirectory() as folder:
        (one_point := Path(folder, "point.csv")).write_text("1,2\n")
        print(asyncio.run(_processor_seconds(one_point)))
