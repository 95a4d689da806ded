"""Prints tables on the terminal, and formats the numbers in them."""

from collections.abc import Iterable, Sequence
from typing import Any, TextIO

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from streamclust.answers.documents import axis_names
from streamclust.cli.output.console import counted
from streamclust.core.text import printable

MOST_COORDINATES = 4
BAR_WIDTH = 16


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], file: TextIO) -> None:
    """Columns with a name are aligned to the right. One without holds a bar or a remark."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name in header:
        table.add_column(
            Text(printable(name)),
            justify="right" if name else "left",
            style="" if name else "cyan",
            overflow="fold",
        )
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(file=file, width=None if file.isatty() else 200).print(table)


def print_clusters(facts: dict[str, Any], file: TextIO, most_rows: int | None = None) -> None:
    """Print the clusters of a state's overview, by key and heaviest first."""
    clusters = sorted(facts["clusters"], key=lambda one: (one.get("key", ""), -one["weight"]))
    if not clusters:
        return
    weights = [cluster["weight"] for cluster in clusters]
    total, heaviest, keys = sum(weights) or 1.0, max(weights) or 1.0, ["key"] * ("keys" in facts)
    rows = [
        [
            *(cluster[key] for key in keys),
            str(cluster["id"]),
            *coordinates(cluster["center"], facts["metric"]),
            amount(cluster["weight"]),
            f"{cluster['weight'] / total:.1%}",
            bar(cluster["weight"] / heaviest),
        ]
        for cluster in clusters[:most_rows]
    ]
    axes = shortened(axis_names(facts | {"centers": [clusters[0]["center"]]}))
    print_table([*keys, "cluster", *axes, "weight", "share", ""], rows, file)
    if len(rows) < len(clusters):
        print(f"... and {counted(len(clusters) - len(rows), 'more cluster')}.", file=file)


def coordinates(point: Sequence[float], metric: str) -> list[str]:
    return shortened(
        [f"{value:.5f}" if metric == "haversine" else amount(value) for value in point]
    )


def amount(value: float) -> str:
    whole = value == round(value) or abs(value) >= 10_000
    return f"{value:,.0f}" if whole and abs(value) < 1e15 else f"{value:,.5g}"


def bar(share: float) -> str:
    return "■" * round(BAR_WIDTH * share)


def shortened(cells: list[str]) -> list[str]:
    return cells if len(cells) <= MOST_COORDINATES else [*cells[: MOST_COORDINATES - 1], "..."]
