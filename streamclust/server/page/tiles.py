"""`--map-tiles`: the address of a tile server, with the credit that its maps need."""

import re
from typing import NamedTuple
from urllib.parse import unquote

from streamclust.errors import SettingsError

_ORIGIN = re.compile(r"https?://(\{s\}\.)?[A-Za-z0-9.-]+(:\d{1,5})?(?=/)")


class Tiles(NamedTuple):
    """A tile server: the template of its URLs, and the credit that the map must show."""

    url: str
    attribution: str
    origin: str  # as a content security policy names it


def parse_tiles(text: str) -> Tiles:
    """Read an XYZ template. What follows `#` is the attribution, and else the host's name is."""
    url, _, credit = text.partition("#")
    origin = _ORIGIN.match(url)
    if not (origin and "{z}" in url and "{x}" in url and ("{y}" in url or "{-y}" in url)):
        raise SettingsError(
            "--map-tiles takes a template with {z}, {x} and {y}, and then its attribution, as in "
            "'https://tiles.example.org/{z}/{x}/{y}.png#© Example'."
        )
    host = origin[0].partition("://")[2].removeprefix("{s}.")
    attribution = unquote(credit).removeprefix("attribution=") or f"Tiles from {host}"
    return Tiles(url, attribution, origin[0].replace("{s}", "*"))
