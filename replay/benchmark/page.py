"""Measured tables put into a Markdown page, between marker comments."""

from replay.benchmark.table import Table


class MarkerError(Exception):
    """A page's markers don't pair up, so replacing between them could lose its text."""


def with_table(page: str, table: Table, conditions: str) -> str:
    """Return the page with the table replaced, or added at the end if it has no markers.

    The conditions are stated once, where the page has the markers `machine`.
    """
    if "<!-- begin machine -->" in page:
        page = _with_block(page, "machine", "", conditions)
    return _with_block(page, table.name, table.title, table.figures())


def _with_block(page: str, name: str, title: str, text: str) -> str:
    begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    block = f"{begin}\n\n{text}\n\n{end}"
    if begin not in page and end not in page:
        return f"{page.rstrip()}\n\n## {title}\n\n{block}\n"
    if page.count(begin) != 1 or page.count(end) != 1 or page.index(end) < page.index(begin):
        raise MarkerError(f"the page needs one {begin} followed by one {end}.")
    return page.partition(begin)[0] + block + page.partition(end)[2]
