"""Tells the kind of a file, a stream or a message from its first bytes. Every route asks here."""

import re

from streamclust.decoding.formats.binary_files import SIGNATURES, binary_format_of
from streamclust.decoding.formats.json import is_document
from streamclust.decoding.formats.msgpack import is_msgpack
from streamclust.decoding.geospatial.formats import ends_before_root
from streamclust.decoding.geospatial.gtfs_realtime import may_become_feed
from streamclust.decoding.streams.encodings import Transcoder, detect_encoding, is_table_text

MSGPACK, DOCUMENT, JSON_LINES, TABLE = "msgpack", "JSON", "JSON Lines", "CSV"

_JSON = re.compile(rb"(?:\xef\xbb\xbf)?\s*[\[{]")
_AS_CSV = "Convert it to CSV, with a column for each coordinate"
# Kinds that are known only so that they are not taken for a table.
_REFUSED = {
    "NMEA": (
        rb"(?m)^[^\n$]{0,40}[$!](?:G[PNLABQ]|BD|AI)[A-Z]{3},.*\*[0-9A-Fa-f]{2}\r?$|\A\$G[PN][A-Z]{3},",
        "Convert it to GPX or CSV, as gpsbabel does",
    ),
    "TSPLIB": (rb"(?m)^(?:NODE_COORD_SECTION|EDGE_WEIGHT_TYPE *:)", _AS_CSV),
}


def kind_of(start: bytes, encoding: str | None = None, is_whole: bool = True) -> str | None:
    """Return one of the four kinds above or a binary format, or None if more bytes must tell."""
    if not is_whole and any(mark.startswith(start) and mark != start for mark in SIGNATURES):
        return None
    if not is_whole and may_become_feed(start):
        return None
    if binary := binary_format_of(start):
        return binary
    if is_msgpack(start) and not (encoding or is_table_text(start)):
        return MSGPACK
    if not is_whole and ((len(start) < 4 and b"\n" not in start) or ends_before_root(start)):
        return None
    text = Transcoder(detect_encoding(start) or encoding).push(start, is_whole)
    if (found := is_document(text)) is None and not is_whole:
        return None
    return DOCUMENT if found else JSON_LINES if _JSON.match(text) else TABLE


def find_refusal(start: bytes) -> str | None:
    """Say why bytes are not read, if they are of a known kind that holds no records."""
    width = int.from_bytes(start[:4], "little")
    if 1 < width < 1 << 16 and start[:4] in (start[4 + size * width :][:4] for size in (1, 4)):
        return "it is a .fvecs, .ivecs or .bvecs file, which is not read. Save it as .npy"
    for name, (pattern, advice) in _REFUSED.items():
        if re.search(pattern, start[:2048]):
            return f"it is {name}, which is not read. {advice}"
    return None
