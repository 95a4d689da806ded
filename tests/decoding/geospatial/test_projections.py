import asyncio
import json
import math

import numpy as np
import pytest

import streamclust as sc
from streamclust.errors import SettingsError
from tests.decoding.reading import collected, decoder, fed

CRS, RADIUS = "EPSG:3857", 6_378_137
PLACES = [[48 + n / 100, 11 + n / 50] for n in range(100)]
METRES = [
    (RADIUS * math.radians(lon), RADIUS * math.asinh(math.tan(math.radians(lat))))
    for lat, lon in PLACES
]
MEMBER = {"crs": {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}}


def text(header, row):
    rows = (
        row.format(x=x, y=y, lat=lat, lon=lon)
        for (x, y), (lat, lon) in zip(METRES, PLACES, strict=True)
    )
    return "\n".join([*filter(None, [header]), *rows, ""])


def features(**more):
    return [
        {"type": "Feature", "geometry": {"type": "Point", "coordinates": point, **more}}
        for point in METRES
    ]


def assert_places(result):
    np.testing.assert_allclose(result.points, PLACES, atol=1e-9)


@pytest.mark.parametrize(
    ("header", "row", "columns"),
    [
        ("y,riders,x", "{y},3,{x}", None),
        ("Northing (m);Easting (m);zip", "{y};{x};80331", None),
        ("Hochwert,Rechtswert,n", "{y},{x},1", None),
        ("POINT_X,POINT_Y,area", "{x},{y},1", ("POINT_Y", "POINT_X")),
        ("b,a", "{y},{x}", ("a", "b")),
        ("", "{x},{y}", None),
        ("lat,lon", "{y},{x}", None),
        ("lon,lat", "{lon},{lat}", None),
        ("id,shape", "1,POINT ({x} {y})", None),
        ("id,shape", "1,SRID=4326;POINT ({lon} {lat})", None),
        ("id,at", '1,"({x}, {y})"', ("at",)),
        ("", '{{"n": 1, "at": {{"y": {y}, "x": {x}}}}}', None),
        ("", '{{"loc": [{x}, {y}]}}', None),
        ("", '{{"geometry": {{"type": "Point", "coordinates": [{x}, {y}]}}}}', None),
    ],
)
def test_the_flag_projects_columns_and_cells_on_both_paths(header, row, columns):
    data, reader = text(header, row).encode(), decoder(crs=CRS, columns=columns)
    assert_places(whole := fed(reader, data))
    assert (reader.layout.columns, reader.layout.metric) == (("latitude", "longitude"), "haversine")
    assert fed(reader, *data.splitlines(keepends=True)).bits == whole.bits


def test_a_guessed_order_gets_a_warning(caplog):
    fed(decoder(crs=CRS), text("a,b", "{x},{y}").encode())
    assert "a is taken for the easting" in caplog.text


def test_the_flag_is_refused_where_it_cannot_apply(tmp_path):
    (path := tmp_path / "a.csv").write_text(text("a,b,c", "{x},{y},1"))
    for flags, problem in [
        ({"crs": CRS}, "takes two columns"),
        ({"crs": CRS, "metric": "euclidean"}, "need the metric haversine"),
        ({"crs": "EPSG:0"}, "not a known map projection"),
    ]:
        with pytest.raises(SettingsError, match=problem):
            list(decoder(**flags).file(path))


@pytest.mark.parametrize("crs", [None, "EPSG:4230"])
@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize(
    "members",
    [
        MEMBER | {"features": features()},
        {"features": features()} | MEMBER,
        {"bbox": [[0], [1]], "features": features()} | MEMBER,
        {"crs": {"type": "EPSG", "properties": {"code": 3857}}, "features": features()},
        {"features": features(**MEMBER)},
    ],
    ids=["first", "last", "held", "code", "each"],
)
def test_geojson_is_read_in_the_projection_that_it_states(tmp_path, members, indent, crs):
    document = json.dumps({"type": "FeatureCollection"} | members, indent=indent)
    (tmp_path / "a.json").write_text(document)
    assert_places(collected(decoder(crs=crs).file(tmp_path / "a.json")))
    assert_places(collected([decoder(crs=crs).messages("m").decode([document.encode()])]))


def test_a_stream_that_states_its_projection_too_late_stops():
    data = json.dumps({"type": "FeatureCollection", "features": features()[:9]} | MEMBER).encode()
    with pytest.raises(SettingsError, match="--crs"):
        fed(decoder(), data)


def test_a_projection_that_names_a_file_is_refused(tmp_path):
    name = f"+proj=longlat +ellps=bessel +nadgrids={tmp_path}/grid"
    data = json.dumps({"crs": {"properties": {"name": name}}, "features": features()}, indent=1)
    with pytest.raises(SettingsError, match="names another file"):
        fed(decoder(), data.encode())


@pytest.mark.parametrize(
    ("header", "row", "columns"), [("b,a", "{y},{x}", "a,b"), ("id,at", "1,POINT ({x} {y})", "at")]
)
def test_a_state_keeps_its_projection_and_columns(cli, tmp_path, header, row, columns):
    (tmp_path / "a.csv").write_text(text(header, row))
    (tmp_path / "b.csv").write_text(text(header, row))
    run = "run", "a.csv", "--k", 2, "--state", "s", "--strict"
    assert cli(*run, "--crs", CRS, "--columns", columns).status == 0
    (tmp_path / "a.csv").write_text(text(header, row) + text("", row))
    assert cli(*run, "b.csv").status == 0
    assert json.loads(cli("show", "s", "--json").out)["points"] == 300
    assert "Labelled 100 of 100" in cli("label", "s", "b.csv").err
    assert f"crs was {CRS}, not EPSG:25832" in cli(*run, "--crs", "EPSG:25832").err


def test_python_takes_the_keyword():
    model = sc.IncrementalKMedian(1, metric="haversine")
    asyncio.run(sc.run([{"x": x, "y": y} for x, y in METRES[:1]], model, crs=CRS))
    np.testing.assert_allclose(model.clusters().centers, PLACES[:1])
