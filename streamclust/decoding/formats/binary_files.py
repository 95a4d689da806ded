"""Formats that are read from a whole file: Parquet, Arrow, npy, xlsx, zip, zstd, maps and GTFS.

A stream in one of them goes to a temporary file, and is read when it ends.
"""

import contextlib
import functools
import math
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa

from streamclust.decoding.assembly import assemble_table
from streamclust.decoding.batch import Batch
from streamclust.decoding.formats.arrow import BLOCK_BYTES, TableBlock, split_rows
from streamclust.decoding.formats.geoparquet import with_own_geometries
from streamclust.decoding.formats.python_objects import ObjectBlock
from streamclust.decoding.formats.xlsx import sheet_text
from streamclust.decoding.geospatial import formats as geospatial
from streamclust.decoding.geospatial import gtfs_realtime
from streamclust.decoding.geospatial.features import feature_blocks
from streamclust.decoding.geospatial.staging import geospatial_members, stage_archive, stage_file
from streamclust.decoding.schema.resolver import Resolver
from streamclust.decoding.streams.compression import PIECE_BYTES
from streamclust.decoding.values.scalars import listed
from streamclust.errors import InputError, StreamclustError

MAX_SPOOLED_BYTES = 1 << 30
# zipfile unpacks all that it has read of a bzip2 or LZMA member at once. Deflate is streamed.
MAX_UNSTREAMED_BYTES, MAX_UNSTREAMED_RATIO = 256 << 20, 200
SIGNATURES = {
    b"PAR1\x15": "Parquet",
    b"ARROW1\0\0": "Arrow",
    b"\xff\xff\xff\xff": "Arrow stream",
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "zip",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\xd0\xcf\x11\xe0": "xls",
    b"\xfd7zXZ\0": "xz",
    **geospatial.SIGNATURES,
}


def binary_format_of(start: bytes) -> str | None:
    if gtfs_realtime.is_feed(start):
        return gtfs_realtime.GTFS_REALTIME
    marked = (kind for mark, kind in SIGNATURES.items() if start.startswith(mark))
    return next(marked, None) or geospatial.xml_format_of(start)


class BinaryFileReader:
    """Reads a format that needs the whole file, once its stream has ended.

    `file` already holds the bytes, if it is given. `inner` reads the content of an archive.
    """

    share = (0, 1)  # Of so many equal parts of what `count_units` counts, only this one is read.

    def __init__(
        self,
        resolver: Resolver,
        kind: str,
        file: IO[bytes] | None,
        inner: Callable[[Iterator[bytes]], Iterator[Batch]],
    ) -> None:
        self._resolver, self._kind, self._inner, self._name = resolver, kind, inner, resolver.name
        if kind in ("xls", "xz"):
            raise InputError(f"{self._name} is an {kind} file. Give it as CSV or xlsx instead.")
        self._is_spooled = file is None
        self._file = file or tempfile.TemporaryFile()  # noqa: SIM115

    def push(self, piece: bytes) -> Iterator[Batch]:
        if self._is_spooled:
            if self._file.tell() + len(piece) > MAX_SPOOLED_BYTES:
                raise InputError(
                    f"{self._name} has over {MAX_SPOOLED_BYTES:,} bytes of {self._kind} data. "
                    "Give it as a plain file."
                )
            self._file.write(piece)
        return iter(())

    def end(self, whole: bool) -> Iterator[Batch]:
        with self._file if self._is_spooled else contextlib.nullcontext():
            self._file.seek(0)
            if self._kind == "zstd" or (self._kind == "zip" and not self._holds_map()):
                yield from self._inner(self._report_damage(self._decompress()))
                return
            for block in self._report_damage(self._blocks()):
                yield assemble_table(block, self._resolver)

    def _holds_map(self) -> bool:
        try:
            return bool(geospatial_members(zipfile.ZipFile(self._file)))
        except Exception:  # The damage is reported when the archive is unpacked.
            return False

    def _report_damage(self, parts: Iterable[Any]) -> Iterator[Any]:
        try:
            yield from parts
        except StreamclustError:
            raise
        except Exception as error:  # Each library raises many types for a damaged file.
            problem = str(error).strip().partition("\n")[0].rstrip(".")
            raise InputError(f"{self._name} cannot be read as {self._kind}: {problem}.") from None

    def _open_archive(self) -> zipfile.ZipFile:
        archive = zipfile.ZipFile(self._file)
        for part in archive.infolist():
            most = max(MAX_UNSTREAMED_BYTES, MAX_UNSTREAMED_RATIO * part.compress_size)
            if part.compress_type != zipfile.ZIP_DEFLATED and part.file_size > most:
                raise InputError(
                    f"{self._name} unpacks to over {MAX_UNSTREAMED_BYTES:,} bytes and "
                    f"{MAX_UNSTREAMED_RATIO} times its size. Unpack it first, or use gzip."
                )
        return archive

    def _decompress(self) -> Iterator[bytes]:
        if self._kind == "zstd":
            source = pa.PythonFile(BorrowedFile(self._file), "r")
            yield from _read_pieces(pa.CompressedInputStream(source, "zstd"))
            return
        archive = self._open_archive()
        if "xl/workbook.xml" in archive.namelist():
            yield from sheet_text(self._file, self._name, self._resolver.request.sheet)
            return
        names = [
            part.filename
            for part in archive.infolist()
            if not part.is_dir() and not part.filename.rpartition("/")[2].startswith(".")
        ]
        if len(names) != 1:
            raise InputError(
                f"{self._name} holds {len(names):,} files ({listed(names)}). Unpack one of them."
            )
        yield from _read_pieces(archive.open(names[0]))

    def _blocks(self) -> Iterator[ObjectBlock | TableBlock]:
        if self._kind == "npy":
            yield from self._array_blocks()
            return
        if self._kind == gtfs_realtime.GTFS_REALTIME:
            yield self._vehicle_block()
            return
        if self._kind == "zip" or self._kind in geospatial.SUFFIXES:
            yield from self._feature_blocks()
            return
        for rows in self._tables(pa.PythonFile(BorrowedFile(self._file), "r")):
            rows.validate(full=True)
            yield from map(TableBlock, split_rows(rows))

    def _vehicle_block(self) -> ObjectBlock:
        data = self._file.read(gtfs_realtime.MAX_FEED_BYTES + 1)
        records, schema = gtfs_realtime.vehicle_records(data, self._name), self._resolver.schema
        self._resolver.survey(records, proven=False)
        if records and not (schema.layout or any("id" in record for record in records)):
            schema.warn_once(
                f"{self._name} has no vehicle positions. Is it a feed of trips or alerts?"
            )
        return ObjectBlock(records)

    def _feature_blocks(self) -> Iterator[TableBlock]:
        with tempfile.TemporaryDirectory(prefix="streamclust-") as folder:
            if self._kind == "zip":
                datasets = stage_archive(self._open_archive(), self._name, Path(folder))
            else:
                datasets = stage_file(self._file, self._kind, self._name, Path(folder))
            yield from feature_blocks(datasets, self._resolver)

    def _tables(self, file: pa.NativeFile) -> Iterator[pa.RecordBatch]:
        if self._kind == "Parquet":
            from pyarrow.parquet import ParquetFile

            parquet = ParquetFile(file, buffer_size=1 << 16, pre_buffer=False)
            for group in self._own(parquet.num_row_groups):
                facts = parquet.metadata.row_group(group)
                values = sum(facts.column(at).num_values for at in range(facts.num_columns))
                size = max(facts.total_byte_size, 8 * values, 1)
                rows = max(1, BLOCK_BYTES * facts.num_rows // size)
                batches = parquet.iter_batches(rows, [group], use_threads=False)
                yield from with_own_geometries(batches, parquet)
        elif self._kind == "Arrow":
            reader = pa.ipc.open_file(file)
            yield from map(reader.get_batch, self._own(reader.num_record_batches))
        else:
            yield from pa.ipc.open_stream(file)

    def _own(self, units: int) -> range:
        at, count = self.share
        return range(units * at // count, units * (at + 1) // count)

    def _array_blocks(self) -> Iterator[ObjectBlock]:
        shape, by_columns, dtype = _read_array_header(self._file)
        if dtype.hasobject:
            raise ValueError("it holds pickled objects, which are never loaded")
        if len(shape) not in ((1,) if dtype.names else (1, 2)):
            raise ValueError(f"its shape is {shape}, and not a row for each point")
        if not math.prod(shape):
            return
        offset = self._file.tell()
        array = np.memmap(self._file, dtype, "r", offset, shape, "F" if by_columns else "C")
        step = max(1, BLOCK_BYTES // 4 * len(array) // array.nbytes)
        own = self._own(len(array))
        for start in own[::step]:
            rows = np.array(array[start : min(start + step, own.stop)])
            if names := dtype.names:
                yield ObjectBlock([{name: row[name] for name in names} for row in rows])
            else:
                yield ObjectBlock(rows.reshape(len(rows), -1))


def count_units(kind: str, file: IO[bytes]) -> int:
    """Return how many row groups, batches or rows can be read apart. Damage shows on reading."""
    file.seek(0)
    with contextlib.suppress(Exception):
        if kind == "npy":
            return int(_read_array_header(file)[0][0])
        if kind == "Arrow":
            return int(pa.ipc.open_file(pa.PythonFile(BorrowedFile(file), "r")).num_record_batches)
        if kind == "Parquet":
            from pyarrow.parquet import ParquetFile

            return int(ParquetFile(pa.PythonFile(BorrowedFile(file), "r")).num_row_groups)
    return 1


def _read_array_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    npy = np.lib.format
    is_old = npy.read_magic(file) == (1, 0)
    return npy.read_array_header_1_0(file) if is_old else npy.read_array_header_2_0(file)


class BorrowedFile:
    """Wraps a file so that pyarrow cannot close it."""

    def __init__(self, file: IO[bytes]) -> None:
        self.read, self.seek, self.tell, self.closed = file.read, file.seek, file.tell, False

    def close(self) -> None:
        self.closed = True


def _read_pieces(stream: Any) -> Iterator[bytes]:
    return iter(functools.partial(stream.read, PIECE_BYTES), b"")
