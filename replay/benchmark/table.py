"""A table of measurements, each row judged against its targets, and its Markdown."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Check:
    """A measured value beside its target. It is judged before rounding, and a NaN never meets."""

    text: str
    met: bool
    target: str = ""


def at_most(value: float, limit: float, form: str = "{:.3f}") -> Check:
    return Check(form.format(value), value <= limit, f" (≤ {form.format(limit)})")


def at_least(value: float, limit: float, form: str = "{:.3f}") -> Check:
    return Check(form.format(value), value >= limit, f" (≥ {form.format(limit)})")


Cell = str | int | float | Check


@dataclass(slots=True)
class Table:
    """`name` is the table's marker in a page. A last column, Met, is added if a row has a check.

    With `has_series`, the second column takes the same values under each label of the first, and
    the manual joins each label's rows into one.
    """

    name: str
    title: str
    columns: Sequence[str]
    note: str
    rows: list[Sequence[Cell]] = field(default_factory=list)
    has_series: bool = False

    def add(self, *cells: Cell) -> None:
        if len(cells) != len(self.columns):
            raise ValueError(f"{self.name} has {len(self.columns)} columns, not {len(cells)}.")
        self.rows.append(cells)

    @property
    def met(self) -> bool:
        return all(cell.met for row in self.rows for cell in row if isinstance(cell, Check))

    def figures(self) -> str:
        """Return Markdown for the manual, which has no targets."""
        rows = [
            [_text(one.text if isinstance(one, Check) else one) for one in row] for row in self.rows
        ]
        columns, note = list(self.columns), self.note
        groups = [list(group) for _, group in itertools.groupby(rows, key=lambda row: row[0])]
        if self.has_series and groups:
            note += f" Cells list {columns.pop(1)} = {', '.join(row[1] for row in groups[0])}."
            rows = [_joined(group) for group in groups]
        else:
            rows = [row if row is one[0] else ["", *row[1:]] for one in groups for row in one]
        lines = [columns, ["---", *["--:"] * (len(columns) - 1)], *rows]
        return "".join(map(_line, lines)) + f"\n{note}"

    def markdown(self) -> str:
        lines = [list(self.columns), *([_text(cell) for cell in row] for row in self.rows)]
        verdicts = [_verdict(row) for row in self.rows]
        if any(verdicts):
            lines = [[*line, last] for line, last in zip(lines, ["Met", *verdicts], strict=True)]
        widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
        padded = (
            [line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])] for line in lines
        )
        return "".join(f"| {' | '.join(line)} |\n" for line in padded) + f"\n{self.note}"


def _joined(series: Sequence[Sequence[str]]) -> list[str]:
    labels, _, *columns = zip(*series, strict=True)
    return [labels[0], *(", ".join(filter(None, column)) for column in columns)]


def _line(cells: Sequence[str]) -> str:
    # Markdown needs an outer bar only beside an empty cell.
    return f"{'|' * (not cells[0])}{' | '.join(cells)}{'|' * (not cells[-1])}\n"


def _text(cell: Cell) -> str:
    if isinstance(cell, Check):
        return cell.text + cell.target if cell.met else f"**{cell.text}{cell.target}**"
    if isinstance(cell, float):
        return f"{cell:,.3f}"
    return cell if isinstance(cell, str) else f"{cell:,}"


def _verdict(row: Sequence[Cell]) -> str:
    checks = [cell.met for cell in row if isinstance(cell, Check)]
    if not checks:
        return ""
    return "yes" if all(checks) else "**no**"
