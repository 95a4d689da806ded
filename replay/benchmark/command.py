"""The command line: `python -m replay DATA_FOLDER [TABLE ...] [--quick | --write PAGE]`."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from replay.benchmark import machine, page, tables
from replay.benchmark.run import Run
from replay.benchmark.streams import DataError


def main(arguments: Sequence[str] | None = None) -> int:
    """Print the tables. Return 0 if every target was met, and 1 if not."""
    parser = _parser()
    options = parser.parse_intermixed_args(arguments)
    for topic in options.topics:
        if topic not in tables.topics():
            parser.error(f"there is no table {topic!r}. Choose from {', '.join(tables.topics())}.")
    if options.write and not options.write.is_file():
        parser.error(f"{options.write} is not a file. --write takes a Markdown page that exists.")
    run = Run(options.data, options.quick)
    try:
        missed = _report(options.topics or tables.topics(), run, options.write)
    except (DataError, page.MarkerError) as error:
        parser.error(str(error))
    if missed:
        print(f"Targets missed in: {', '.join(missed)}.", file=sys.stderr)
    return int(bool(missed))


def _report(topics: Sequence[str], run: Run, path: Path | None) -> list[str]:
    """Print each table as soon as it is measured, and return the names of those with a miss."""
    conditions = machine.describe()
    missed = []
    for topic in topics:
        for table in tables.measure(topic, run):
            print(f"## {table.title}\n\n{table.markdown()}\n", flush=True)
            if path:
                text = page.with_table(path.read_text("utf-8"), table, conditions)
                path.write_text(text, "utf-8")
            if not table.met:
                missed.append(table.name)
    print(conditions)
    if run.quick:
        print("\nThis was a quick run, on less data. It shows only that the tables work.")
    return missed


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m replay", description="Measure streamclust against its targets and peers."
    )
    parser.add_argument("data", type=Path, metavar="DATA_FOLDER", help="holds streams/")
    parser.add_argument(
        "topics", nargs="*", metavar="TABLE", help=f"{', '.join(tables.topics())}; default: all"
    )
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="use little data, to check that it runs")
    mode.add_argument(
        "--write", type=Path, metavar="PAGE", help="also replace the tables in this Markdown page"
    )
    return parser
