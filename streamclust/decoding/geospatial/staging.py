"""Puts a geospatial file into an empty folder, under a fixed name, for GDAL to read.

GDAL gives a meaning to parts of a path, and opens files that lie beside the one it was given. In
the folder it finds neither a name nor a neighbour that the data's author chose.
"""

import codecs
import re
import shutil
import struct
import zipfile
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from streamclust.decoding.geospatial.formats import SHAPEFILE_PARTS, SUFFIXES
from streamclust.decoding.streams.compression import PIECE_BYTES
from streamclust.decoding.streams.encodings import detect_encoding
from streamclust.errors import InputError

MAX_UNPACKED_BYTES, MAX_UNPACKED_RATIO = 1 << 30, 200  # An archive may pass one, but not both.

_DECLARATION = re.compile(r"\A\ufeff?\s*(?:<\?xml[^>]*\?>)?")
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")


class Dataset(NamedTuple):
    """A staged file, and the name of its layer if the format has no names of its own."""

    path: Path
    kind: str
    layer: str


def stage_file(file: IO[bytes], kind: str, name: str, folder: Path) -> list[Dataset]:
    """Link a file that has a path, and copy one that came as a stream."""
    target = folder / f"data{SUFFIXES[kind]}"
    path = Path(file.name).absolute() if isinstance(file.name, str) else None
    if kind == "shapefile":
        if path is None or path.suffix.lower() == ".shx":
            raise InputError(
                f"{name} is one part of a shapefile. Give the path of the .shp, or a zip of all "
                "the parts."
            )
        neighbours = {each.name.lower(): each for each in path.parent.iterdir()}
        for suffix in SHAPEFILE_PARTS:
            own = path.with_suffix(suffix)
            if part := own if own.exists() else neighbours.get(own.name.lower()):
                target.with_suffix(suffix).symlink_to(part)
    if path is None or kind in ("KML", "GPX"):
        _copy(file, target)
    else:
        target.symlink_to(path)
    return [Dataset(target, kind, PurePosixPath(name).stem)]


def geospatial_members(archive: zipfile.ZipFile) -> list[str]:
    paths = ((name, PurePosixPath(name)) for name in archive.namelist() if name[-1:] != "/")
    return [
        name
        for name, path in paths
        if path.suffix.lower() in SUFFIXES.values() and not path.name.startswith(".")
    ]


def stage_archive(archive: zipfile.ZipFile, name: str, folder: Path) -> list[Dataset]:
    """Unpack the shapefiles of a zip, or else its one other geospatial file, as of a KMZ."""
    members = geospatial_members(archive)
    members = [each for each in members if each.lower().endswith(".shp")] or members
    kind = next(kind for kind, suffix in SUFFIXES.items() if members[0].lower().endswith(suffix))
    if kind != "shapefile" and len(members) > 1:
        raise InputError(f"{name} holds {len(members):,} geospatial files. Unpack one of them.")
    parts = {part.filename.lower(): part for part in archive.infolist()}
    suffixes = (SUFFIXES[kind], *(SHAPEFILE_PARTS if kind == "shapefile" else ()))
    stems = [member.rpartition(".")[0] for member in members]
    wanted = {
        folder / f"data{number}{suffix}": part
        for number, stem in enumerate(stems)
        for suffix in suffixes
        if (part := parts.get(stem.lower() + suffix))
    }
    packed = sum(part.compress_size for part in wanted.values())
    most = max(MAX_UNPACKED_BYTES, MAX_UNPACKED_RATIO * packed)
    if sum(part.file_size for part in wanted.values()) > most:
        raise InputError(f"{name} unpacks to over {most:,} bytes. Unpack it first.")
    for target, part in wanted.items():
        with archive.open(part) as content:
            _copy(content, target)
    short = [PurePosixPath(stem).name for stem in stems]
    layers = short if len(set(short)) == len(short) else stems
    return [
        Dataset(folder / f"data{number}{suffixes[0]}", kind, layer)
        for number, layer in enumerate(layers)
    ]


def check_length(dataset: Dataset) -> None:
    """Raise if a shapefile is cut off. GDAL would take the features that are left for all."""
    for suffix in (".shp", ".dbf") if dataset.kind == "shapefile" else ():
        if (part := dataset.path.with_suffix(suffix)).exists():
            with part.open("rb") as file:
                head = file.read(28).ljust(28, b"\xff")
            records, start, width = struct.unpack_from("<IHH", head, 4)
            stated = 2 * int.from_bytes(head[24:]) if suffix == ".shp" else start + records * width
            if part.stat().st_size < stated:
                raise ValueError(f"its {suffix} file is cut off")


def _copy(content: IO[bytes], target: Path) -> None:
    with target.open("wb") as copy:
        if target.suffix in (".kml", ".gpx"):
            _copy_as_utf8(content, copy)
        else:
            shutil.copyfileobj(content, copy)


def _copy_as_utf8(content: IO[bytes], copy: IO[bytes]) -> None:
    """GDAL's XML readers know few encodings."""
    start = content.read(PIECE_BYTES)
    declared = _DECLARED_ENCODING.match(start)
    encoding = detect_encoding(start) or (declared[1].decode() if declared else "utf-8")
    if encoding.lower().startswith("utf-16") and b"\0" not in start:
        encoding = "utf-8"  # .NET declares UTF-16 for text that is then saved as UTF-8.
    b"\0\0\0\0".decode(encoding, "replace")  # This refuses a codec that is not for text.
    decoder = codecs.getincrementaldecoder(encoding)()
    text = _DECLARATION.sub('<?xml version="1.0" encoding="UTF-8"?>', decoder.decode(start))
    copy.write(text.encode())
    while piece := content.read(PIECE_BYTES):
        copy.write(decoder.decode(piece).encode())
