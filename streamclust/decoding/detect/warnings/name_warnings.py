"""Warnings about columns whose names suggest another reading than the one that was chosen."""

import logging
import shlex
from collections.abc import Sequence

import numpy as np

from streamclust.core.column_names import join_names
from streamclust.core.places.names import is_x_then_y, latitude_and_longitude, width_and_length
from streamclust.decoding.streams.encodings import LEGACY
from streamclust.decoding.values.scalars import listed
from streamclust.kernels.arrays import Floats

_CODE_PAGES = (
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1257",
    "cp866",
    "koi8-r",
    "gbk",
    "cp932",
    "big5",
    "cp949",
)

log = logging.getLogger("streamclust")


def warn_of_order(columns: Sequence[str]) -> None:
    """Warn if the names of a latitude and a longitude suggest the other order."""
    first, second = columns
    if is_x_then_y(first, second) or width_and_length(columns) == (second, first):
        log.warning(
            f"Column {first!r} is read as the latitude, because haversine takes that first, but "
            f"such a column is usually the longitude. If so, give {_flag([second, first])}."
        )


def warn_of_possible_place(columns: Sequence[str], points: Floats) -> None:
    """Warn if columns that were guessed, and are named like sizes, may hold degrees."""
    if not (pair := width_and_length(columns)):
        return
    degrees = points[:, [columns.index(name) for name in pair]]
    is_fine = np.abs(degrees - degrees.round(1)) > 1e-9  # Sizes seldom have two decimals.
    if (np.abs(degrees) <= (90, 180)).all() and is_fine.mean() > 0.5:
        log.warning(
            f"Columns {listed(pair)} are read as a width and a length. If they are a latitude and "
            f"a longitude, give {_flag(pair)} --metric haversine."
        )


def warn_of_encoding(source: str, header: Sequence[str]) -> None:
    """Warn if a header names a latitude and a longitude only in another code page."""
    if "".join(header).isascii() or latitude_and_longitude(header):
        return
    for encoding in _CODE_PAGES:
        names = [name.encode(LEGACY, "replace").decode(encoding, "replace") for name in header]
        if pair := latitude_and_longitude(names):
            log.warning(
                f"{source}: in another code page the header has the columns {listed(pair)}. "
                f"To cluster on those, give --encoding {encoding}."
            )
            return


def _flag(columns: Sequence[str]) -> str:
    return f"--columns {shlex.quote(join_names(columns))}"
