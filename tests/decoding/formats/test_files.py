import bz2
import contextlib
import gzip
import io
import json
import random
import subprocess
import sys
import zipfile

import msgpack
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest

import streamclust as sc
from streamclust.decoding import file_reader
from streamclust.decoding.batch import notes_of
from streamclust.decoding.decoder import Decoder
from streamclust.decoding.formats import arrow, binary_files
from streamclust.decoding.schema.layout import Layout, Request
from streamclust.errors import InputError, StreamclustError
from tests.decoding.reading import collected, decoder, fed

POINTS = [[n / 4, n * 7 % 31 + 0.5] for n in range(150)]
RECORDS = [{"name": "é]", "lat": lat, "lon": lon} for lat, lon in POINTS]
FEATURES = [
    {
        "type": "Feature",
        "properties": {"n": 2},
        "geometry": {"type": "Point", "coordinates": [x, y, 9]},
    }
    for y, x in POINTS
]
VECTORS = [{"id": 1, "meta": {"w": 2}, "embedding": point} for point in POINTS]
CSV = "".join(["lat,lon\n", *(f"{lat},{lon}\n" for lat, lon in POINTS)]).encode()


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def parquet(records):
    return saved(lambda file: pyarrow.parquet.write_table(pa.Table.from_pylist(records), file, 40))


def ipc(new):
    def write(file):
        with new(file, (table := pa.Table.from_pylist(RECORDS)).schema) as writer:
            writer.write_table(table, 40)

    return saved(write)


def zipped(*contents):
    def write(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for number, content in enumerate(contents):
                archive.writestr(f"{number}.csv", content)

    return saved(write)


def workbook():
    book = openpyxl.Workbook()
    for row in [["Stations"], [], list(RECORDS[0]), *(list(each.values()) for each in RECORDS)]:
        book.active.append(row)
    return saved(book.save)


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records).encode()


FORMATS = {
    "array": json.dumps(RECORDS, ensure_ascii=False).encode(),
    "indented": json.dumps(RECORDS, indent=2).encode(),
    "arrays": json.dumps(POINTS).encode(),
    "wrapped": json.dumps({"count": 150, "data": RECORDS}, indent=1).encode("utf-16"),
    "geojson": json.dumps({"type": "FeatureCollection", "features": FEATURES}).encode(),
    "features": lines(FEATURES),
    "nested": lines({"at": each} for each in RECORDS),
    "vectors": lines(VECTORS),
    "parquet": parquet(RECORDS),
    "parquet vectors": parquet(VECTORS),
    "parquet features": gzip.compress(parquet(FEATURES)),
    "arrow": ipc(pa.ipc.new_file),
    "arrow stream": ipc(pa.ipc.new_stream),
    "npy": saved(lambda file: np.save(file, np.asfortranarray(POINTS, ">f4"))),
    "xlsx": workbook(),
    "zip": zipped(CSV),
    "bz2": bz2.compress(CSV),
    "zstd": pa.compress(CSV, "zstd", asbytes=True),
    "utf-16": CSV.decode().encode("utf-16"),
    "returns": CSV.replace(b"\n", b"\r"),
}


@pytest.mark.parametrize("kind", FORMATS)
def test_a_format_gives_the_points_from_a_file_or_a_feed(kind, tmp_path):
    (path := tmp_path / "input").write_bytes(data := FORMATS[kind])
    chunks = [data[at : at + 3] for at in range(0, len(data), 3)]
    batches = list(Decoder(Request(), keeps_records=True).file(path))
    for result in (collected(batches), fed(decoder(), data), fed(decoder(), *chunks)):
        assert (result.points, result.rejects) == (POINTS, [])
    assert sum(len(notes_of(batch).records or ()) for batch in batches) == len(POINTS)


@pytest.mark.parametrize("kind", FORMATS)
def test_a_file_continues_from_every_position(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(file_reader, "PIECE_BYTES", len(FORMATS[kind]) // 5)
    monkeypatch.setattr(binary_files, "BLOCK_BYTES", 1000)
    (path := tmp_path / "input").write_bytes(FORMATS[kind])
    batches = list((first := decoder()).file(path))
    for done, batch in enumerate(batches, 1):
        position = msgpack.unpackb(msgpack.packb(batch.position))
        rest = Decoder(first.request, first.layout).file(path, position)
        assert collected([*batches[:done], *rest]).points == POINTS


@pytest.mark.parametrize("kind", FORMATS)
def test_damage_gives_rejects_or_a_clear_error_whatever_the_chunks(kind):
    chance = random.Random(kind)
    for _ in range(6):
        data = bytearray(FORMATS[kind])
        at = chance.randrange(len(data))
        data[at : at + chance.choice([0, 1, 9999])] = chance.choice(
            [b'"', b"]", b"{", b"\\", b"\xff"]
        )
        results = []
        for size in (61, len(data)):
            with contextlib.suppress(StreamclustError):
                chunks = (bytes(data[at : at + size]) for at in range(0, len(data), size))
                results.append(fed(decoder(), *chunks))
        assert len(results) != 1
        assert results[:1] == results[1:]


@pytest.mark.parametrize("write", [lines, parquet, lambda records: json.dumps(records).encode()])
def test_a_vector_of_another_length_is_rejected(write):
    data = write([*VECTORS, VECTORS[0] | {"embedding": [1.0, 2.0, 3.0]}])
    result = fed(decoder(columns=("embedding",), weight="meta.w"), data)
    assert (result.points, set(result.weights)) == (POINTS, {2})
    assert "not an array of 2 numbers" in result.causes[0]


def test_geojson_is_on_the_globe_and_its_properties_need_no_path():
    assert set(fed(shared := decoder(weight="n"), FORMATS["geojson"]).weights) == {2}
    assert shared.layout == Layout(("latitude", "longitude"), 2, "haversine")


def test_pickles_and_archives_of_many_files_are_refused():
    with pytest.raises(InputError, match="pickled"):
        fed(decoder(), saved(lambda file: np.save(file, np.array([{}]))))
    with pytest.raises(InputError, match="holds 2 files"):
        fed(decoder(), zipped(CSV, CSV))


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
async def test_a_data_frame_is_an_item_or_a_whole_source(library, monkeypatch):
    monkeypatch.setattr(arrow, "BLOCK_BYTES", 1000)
    module = pytest.importorskip(library)
    frame = pa.Table.from_pylist(RECORDS) if module is pa else module.DataFrame(RECORDS)
    result = collected([decoder(key="name").objects([frame, RECORDS[0]])])
    assert (result.points, set(result.keys)) == ([*POINTS, POINTS[0]], {"é]"})
    for source in (frame, [frame], iter([frame])):
        assert (await sc.run(source, sc.IncrementalKMedian(k=2))).accepted == len(POINTS)


def test_parquet_is_read_without_pandas(tmp_path):
    times = pa.array([10**18, 10**18], pa.timestamp("ns", "Europe/Paris"))
    table = pa.table({"x": [1, None], "t": times, "k": pa.array(["a", "b"]).dictionary_encode()})
    pyarrow.parquet.write_table(table, path := tmp_path / "input")
    script = (
        "import sys; from streamclust.decoding.decoder import Decoder, Request;"
        "batch = next(Decoder(Request(time='t', key='k')).file(sys.argv[1]));"
        "assert str(batch.times[0]).startswith('2001-09-09T01:46') and len(batch.rejects) == 1;"
        "assert 'pandas' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, path], check=True)
