"""Measured tables put into a Markdown page, between marker comments."""

from replay.benchmark.table import Table


class MarkerError(Exception):
    """A page's markers don't pair up, so replacing between them could lose its text."""


def with_table(page: str, table: Table, conditions: str) -> str:
    """Return the page with the table replaced, or added at the end if it has no markers."""
    begin, end = f"<!-- begin {table.name} -->", f"<!-- end {table.name} -->"
    block = f"{begin}\n\n{table.markdown()}\n\n{conditions}\n\n{end}"
    if begin not in page and end not in page:
        return f"{page.rstrip()}\n\n## {table.title}\n\n{block}\n"
    if page.count(begin) != 1 or page.count(end) != 1 or page.index(end) < page.index(begin):
        raise MarkerError(f"the page needs one {begin} followed by one {end}.")
    return page.partition(begin)[0] + block + page.partition(end)[2]
