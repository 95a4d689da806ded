"""A whole point in one cell, and what is said when a guess leaves a place or a vector out."""

import csv
import io
import json
import struct

import geopandas
import numpy as np
import pytest

from streamclust.errors import InputError, SettingsError
from tests.decoding.reading import collected, decoder, fed

PLACES = [[48 + n / 64 + 1 / 128, 11 + n / 32 + 1 / 128] for n in range(100)]
VECTORS = (np.arange(800).reshape(100, 8) % 37 / 64 + 1 / 128).tolist()


def table(header, rows, delimiter=",", encoding="utf-8"):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([header, *rows])
    return text.getvalue().encode(encoding)


def read(folder, data):
    (folder / "table.csv").write_bytes(data)
    return collected(decoder().file(folder / "table.csv"))


@pytest.mark.parametrize(
    ("delimiter", "encoding"), [(",", "utf-8"), (";", "utf-16"), ("\t", "ascii")]
)
@pytest.mark.parametrize(
    "write",
    [
        lambda lat, lon: f"POINT ({lon} {lat})",
        lambda lat, lon: f"point z({lon} {lat} 520)",
        lambda lat, lon: f"SRID=4326;POINT({lon} {lat})",
        lambda lat, lon: struct.pack("<BIdd", 1, 1, lon, lat).hex(),
        lambda lat, lon: struct.pack(">BIidd", 0, 1 | 1 << 29, 4326, lon, lat).hex().upper(),
        lambda lat, lon: f"({lat}, {lon})",
        lambda lat, lon: f"{lat}, {lon}",
        lambda lat, lon: f"1 Main Street\nMunich\n({lat}, {lon})",
        lambda lat, lon: json.dumps({"type": "Point", "coordinates": [lon, lat]}),
    ],
)
def test_a_place_in_one_cell_wins_over_numeric_columns(write, delimiter, encoding):
    rows = [[80331 + n, n % 7, write(*place)] for n, place in enumerate(PLACES)]
    data, reader = table(["zip", "district", "location"], rows, delimiter, encoding), decoder()
    assert fed(reader, data).points == PLACES
    assert reader.layout.metric == "haversine"
    pieces = (data[at : at + 97] for at in range(0, len(data), 97))
    assert fed(decoder(), *pieces).points == PLACES


@pytest.mark.parametrize(
    "write",
    [
        json.dumps,
        lambda vector: json.dumps(vector, separators=",:"),
        lambda vector: "{" + ",".join(map(str, vector)) + "}",
        lambda vector: np.array2string(np.array(vector), max_line_width=40),
        lambda vector: repr(np.array(vector, np.float32)),
    ],
)
def test_a_vector_as_text_wins_over_numeric_columns(write):
    rows = [[n % 9, n % 5, write(vector)] for n, vector in enumerate(VECTORS)]
    assert fed(decoder(), table(["n_tokens", "stars", "embedding"], rows)).points == VECTORS


def test_a_vector_that_numpy_shortened_stops_the_run():
    rows = [[n, n % 5, str(np.arange(2000) / 7)] for n in range(5)]
    with pytest.raises(InputError, match="shortened with dots"):
        fed(decoder(), table(["n_tokens", "stars", "embedding"], rows))


def test_numbered_columns_are_the_vector_without_a_stray_column():
    header = ["minutes", *(f"emb_{n}" for n in range(8))]
    assert fed(decoder(), table(header, [[7, *row] for row in VECTORS])).points == VECTORS


def test_other_geometries_and_damaged_cells_are_rejected_with_their_cause():
    cells = [f"POINT ({lon} {lat})" for lat, lon in PLACES]
    cells[3], cells[5], cells[8] = "LINESTRING (1 2, 3 4)", "POINT (11.5)", "POINT EMPTY"
    result = fed(decoder(), table(["zip", "shape"], enumerate(cells)))
    assert result.points == [place for n, place in enumerate(PLACES) if n not in (3, 5, 8)]
    assert "LineString" in result.causes[0]
    assert "is not a point" in result.causes[1]
    assert "empty" in result.causes[2]


def test_a_geometry_in_metres_asks_for_its_projection():
    rows = [[n, f"POINT ({690_000 + n} 5335000)"] for n in range(20)]
    with pytest.raises(SettingsError, match="--crs"):
        fed(decoder(), table(["zip", "shape"], rows))


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:25832"])
@pytest.mark.parametrize("encoding", ["WKB", "geoarrow"])
def test_geoparquet_is_read_in_both_encodings(tmp_path, encoding, crs):
    lats, lons = np.transpose(PLACES)
    points = geopandas.points_from_xy(lons, lats, crs="EPSG:4326")
    frame = geopandas.GeoDataFrame({"riders": range(100), "fare": 2.5}, geometry=points)
    frame.to_crs(crs).to_parquet(tmp_path / "rides.parquet", geometry_encoding=encoding)
    result = fed(decoder(), (tmp_path / "rides.parquet").read_bytes())
    np.testing.assert_allclose(result.points, PLACES, atol=1e-8)


def test_e7_integers_are_degrees():
    rows = [[round(lat * 1e7), round(lon * 1e7), 20] for lat, lon in PLACES]
    result = fed(decoder(), table(["latitudeE7", "longitudeE7", "accuracy"], rows))
    np.testing.assert_allclose(result.points, PLACES, atol=1e-7)


def test_a_nearly_empty_pair_is_passed_over(tmp_path):
    rows = [[*(["1", "2"] if n == 0 else ["", ""]), *place] for n, place in enumerate(PLACES)]
    assert read(tmp_path, table(["lat", "lon", "stop lat", "stop lon"], rows)).points == PLACES


@pytest.mark.parametrize(
    ("name", "value", "offered"),
    [
        ("embedding", json.dumps(VECTORS[0]), "--columns embedding"),
        ("dropoff", "POINT (2.35 48.85)", "--columns dropoff"),
    ],
)
def test_a_place_or_vector_that_is_left_out_gets_a_warning(caplog, name, value, offered):
    data = table(["lat", "lon", name], [[*place, value] for place in PLACES])
    assert fed(decoder(), data).points == PLACES
    assert offered in caplog.text
    caplog.clear()
    fed(decoder(columns=("lat", "lon")), data)
    assert offered not in caplog.text


def test_mostly_empty_columns_get_a_warning(tmp_path, caplog):
    rows = [[*(place if n % 10 == 0 else ["", ""]), "a"] for n, place in enumerate(PLACES)]
    read(tmp_path, table(["lat", "lon", "name"], rows))
    assert "only 10 of the first 100 records" in caplog.text.lower()


def test_the_elements_of_an_embedding_share_a_unit_and_get_no_warning_about_units(caplog):
    points = np.random.default_rng(0).normal(size=(300, 4)) * [100, 1, 1, 1]
    fed(decoder(), table([f"emb_{n}" for n in range(4)], points.tolist()))
    assert "--scale" not in caplog.text
    fed(decoder(), table([f"x{n}" for n in range(4)], points.tolist()))
    assert "--scale" in caplog.text
