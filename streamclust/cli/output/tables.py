"""Prints tables on the terminal, and formats the numbers in them."""

from collections.abc import Iterable, Sequence
from typing import TextIO

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from streamclust.core.text import printable
from streamclust.display.tables import MOST_COORDINATES

BAR_WIDTH = 16


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], file: TextIO, is_text: bool = False
) -> None:
    """Columns with a name are aligned to the right. One without holds a bar or a remark.

    `is_text` says that the last column holds words, which wrap so that the numbers need not.
    """
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for at, name in enumerate(header, 1):
        has_words = is_text and at == len(header)
        table.add_column(
            Text(printable(name)),
            justify="right" if name and not has_words else "left",
            style="" if name else "cyan",
            overflow="fold",
            no_wrap=is_text and not has_words,
        )
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(file=file, width=None if file.isatty() else 200).print(table)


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
