"""A table of measurements, each row judged against its targets, and its Markdown."""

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
    """`name` is the table's marker in a page. A last column, Met, is added if a row has a check."""

    name: str
    title: str
    columns: Sequence[str]
    note: str
    rows: list[Sequence[Cell]] = field(default_factory=list)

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
        lines = [self.columns, ["---", *["--:"] * (len(self.columns) - 1)], *rows]
        # Markdown needs the last bar only after an empty cell.
        return (
            "".join(f"{' | '.join(line)}{'|' * (not line[-1])}\n" for line in lines)
            + f"\n{self.note}"
        )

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
