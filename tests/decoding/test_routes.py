"""Each notation is read right, and the same bytes give the same points by every route."""

import asyncio
import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamclust as sc
from streamclust_connectors.pump import Pump
from tests.decoding.reading import collected, decoder, fed

PLACES = (np.random.default_rng(0).random((12, 2)) / 2 + [-33.9, -70.8]).round(5).tolist()
FRAME = pd.DataFrame(
    {"n": range(5, 17), "lat": [p[0] for p in PLACES], "lon": [p[1] for p in PLACES]}
)


def split(degrees):
    minutes, seconds = divmod(abs(degrees) * 3600, 60)
    return int(minutes // 60), int(minutes % 60), round(seconds, 3)


def dms(degrees, form):
    return form.format(*split(degrees))


def geohash(lat, lon):
    north, east = (f"{int(share * 2**25):025b}" for share in (lat / 180 + 0.5, lon / 360 + 0.5))
    bits = "".join(e + n for e, n in zip(east, north, strict=True))
    return "".join(
        "0123456789bcdefghjkmnpqrstuvwxyz"[int(bits[at : at + 5], 2)] for at in range(0, 50, 5)
    )


def table(header, row):
    return "\n".join([header] * bool(header) + [row(*place) for place in PLACES]) + "\n"


def lines(record):
    return "".join(json.dumps(record(*place)) + "\n" for place in PLACES)


def mercator(lat, lon):
    radius = 6378137
    return {"x": radius * math.radians(lon), "y": radius * math.asinh(math.tan(math.radians(lat)))}


def esri(wkid, geometry):
    features = [
        {"attributes": {"OBJECTID": 1, "beds": 3}, "geometry": geometry(*p)} for p in PLACES
    ]
    return json.dumps({"spatialReference": {"wkid": wkid}, "features": features})


def socrata():
    columns = [{"id": -1, "fieldName": name} for name in (":position", "latitude", "longitude")]
    data = [[7, *map(str, place)] for place in PLACES]
    return json.dumps(
        {"meta": {"view": {"viewCount": 3, "oid": 4, "columns": columns}}, "data": data}
    )


TEXTS = {
    "compass": table("Latitude,Longitude", lambda a, o: f"{-a}S,{-o} W"),
    "compass first, unnamed": table("a,b,n", lambda a, o: f"W{-o},S{-a},3"),
    "compass, no header": table("", lambda a, o: f"{-a}S,{-o}W"),
    "dms": table("lat;lon", lambda a, o: dms(a, "{}°{}'{}\"S;") + dms(o, "{}° {}' {}\" W")),
    "dms with colons": table("lat,lon", lambda a, o: dms(a, "-{}:{}:{},") + dms(o, "-{}:{}:{}")),
    "dms in one cell": table(
        "n\tspot", lambda a, o: dms(a, "3\t{}°{}'{}\"S ") + dms(o, "{}°{}'{}\"W")
    ),
    "dms in three": table(
        "LatD,LatM,LatS,NS,LonD,LonM,LonS,EW",
        lambda a, o: dms(a, "{},{},{},S,") + dms(o, "{},{},{},W"),
    ),
    "dms by words": table(
        "lat_degrees,lat_minutes,lat_seconds,long_degrees,long_minutes,long_seconds",
        lambda a, o: dms(a, "-{},{},{},") + dms(o, "-{},{},{}"),
    ),
    "hemispheres": table("lat,lon,lat_dir,lon_dir,heading", lambda a, o: f"{-a},{-o},South,West,N"),
    "radians": table("Lat (rad),Lon (rad)", lambda a, o: f"{math.radians(a)},{math.radians(o)}"),
    "geohash": table("geohash6,day,n", lambda a, o: f"{geohash(a, o)},1,2"),
    "geo uri": table("link,n,m", lambda a, o: f'"geo:{a},{o};u=30",1,2'),
    "geosparql": table(
        "wkt", lambda a, o: f"<http://www.opengis.net/def/crs/EPSG/0/4326> POINT({a} {o})"
    ),
    "geosparql crs84": table(
        "wkt", lambda a, o: f"<http://www.opengis.net/def/crs/OGC/1.3/CRS84> POINT({o} {a})"
    ),
    "accelerations": table("lat_accel,long_accel,gps_lat,gps_lon", lambda a, o: f"0.1,0.2,{a},{o}"),
    "deep text": lines(lambda a, o: {"offset": 120, "visit": {"top": {"latLng": f"{a}°, {o}°"}}}),
    "another path": lines(
        lambda a, o: {"lat": a, "lon": o} if a < -33.6 else {"center": {"lat": a, "lon": o}}
    ),
    "esri": esri(4326, lambda a, o: {"x": o, "y": a}),
    "esri, projected": esri(102100, mercator),
    "socrata": socrata(),
    "lists": json.dumps(FRAME.to_dict("list")),
    **{
        form: FRAME.to_json(orient=form)
        for form in ("columns", "index", "split", "table", "records")
    },
    "indented columns": FRAME.to_json(indent=1),
}


def by_every_route(data, tmp_path):
    (tmp_path / "input").write_bytes(data)
    yield collected((own := decoder()).file(tmp_path / "input")), own.layout
    yield fed(own := decoder(), data), own.layout
    yield collected([(own := decoder()).snapshot("polled", [data])]), own.layout
    yield collected([(own := decoder()).messages("message").decode([data])]), own.layout


@pytest.mark.parametrize("name", TEXTS)
def test_each_notation_gives_its_places(name, tmp_path):
    for result, layout in by_every_route(TEXTS[name].encode(), tmp_path):
        assert (result.causes, layout.metric) == ([], "haversine")
        np.testing.assert_allclose(result.points, PLACES, atol=1e-4)


@pytest.mark.parametrize("name", TEXTS)
def test_a_stored_layout_reads_a_new_file_in_the_same_way(name):
    first = fed(own := decoder(), data := TEXTS[name].encode())
    assert fed(own, data).points == first.points


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("a,b,c\n1,2,3\n4,5,x\n6,7,y\n8,9,z\n", ("a", "b")),
        ("shop,Easting,Northing,area\ns,1,2,3\nt,4,5,6\n", ("Easting", "Northing")),
        ("age,X_COORD,Y_COORD\n1,2,3\n4,5,6\n", ("X_COORD", "Y_COORD")),
        ("x,y,z\n1,2,3\n4,5,6\n", ("x", "y", "z")),
        ("x1,y1,x2,y2\n1,2,3,4\n4,5,6,7\n", ("x1", "y1", "x2", "y2")),
        (
            '{"hex":"a","n":1,"rssi":2}\n{"hex":"b","n":5,"rssi":3}\n{"lat":1,"lon":2}\n',
            ("lat", "lon"),
        ),
    ],
)
def test_every_route_chooses_the_same_columns(text, columns, tmp_path):
    (first, _), *others = found = list(by_every_route(text.encode(), tmp_path))
    assert {layout.columns for _, layout in found} == {columns}
    assert all(result.points == first.points for result, _ in others)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (table("", lambda a, o: f"7\tSome Town\t{a}\t{o}\t900"), "give --columns 2,3 --metric"),
        (
            table("lat,lon", lambda a, o: f"{a * 100},{o * 100}"),
            "12 of 12 sampled records are rejected",
        ),
        (table("cell,day,n", lambda a, o: "891f8d7a0a3ffff,1,2"), "H3 cells"),
        (json.dumps({f"s{at}": {"price": at, "n": 2} for at in range(40)}), "a single point of 80"),
        ("$GPGGA,100000.00,4805.9526,N,01130.0042,E,1,08,0.9,520.0,M,47.0,M,,*6C\n", "NMEA"),
        ("NAME: a\nNODE_COORD_SECTION\n1 2 3\n", "TSPLIB"),
        ((np.int32(128).tobytes() + np.ones(128, "f4").tobytes()) * 3, "fvecs"),
    ],
    ids=["no header", "range", "h3", "one point", "nmea", "tsplib", "fvecs"],
)
def test_evidence_against_the_guess_stops_the_run_before_anything_is_stored(cli, data, cause):
    Path("a").write_bytes(data := data if isinstance(data, bytes) else data.encode())
    result = cli("run", "a", "--k", 2, "--state", "s")
    assert result.status
    assert cause in result.err
    assert not Path("s").exists()
    with pytest.raises(sc.StreamclustError, match=cause):
        fed(decoder(), data)


def test_a_pair_takes_its_order_from_the_columns_that_it_repeats():
    text = table("lat;lon;xy", lambda a, o: f"{a};{o};{a}, {o}")
    assert fed(decoder(columns=("xy",)), text.encode()).points == PLACES


def test_a_place_that_turns_up_later_is_named(caplog):
    fed(decoder(), b'{"a":1,"b":2}\n', b'{"a":1,"b":2,"gps":{"lat":1.5,"lon":2.5}}\n')
    assert "--columns gps.lat,gps.lon" in caplog.text


async def test_a_live_feed_waits_a_little_for_a_place():
    pieces, own = asyncio.Queue(), decoder()
    pieces.put_nowait([b'{"hex":"a","n":1,"rssi":2}\n{"hex":"b","n":5,"rssi":3}\n'])
    asyncio.get_running_loop().call_later(0.01, pieces.put_nowait, [b'{"lat":1,"lon":2}\n'])
    assert fed(own, b"".join(await Pump().gather(pieces.get, own.wants_more))).points == [[1, 2]]


@pytest.mark.parametrize("event", ["keepalive", None])
def test_a_keepalive_is_no_point(event):
    messages = decoder().messages("events")
    assert not len(messages.decode_events([b"1766000000"], event).points)
    assert messages.decode([b'{"lat":1,"lon":2}']).points.tolist() == [[1, 2]]


def test_arff_rows_keep_their_weights():
    head = b"@relation r\n@attribute a real\n@attribute b real\n@data\n"
    result = fed(decoder(), head + b"1,2\n" * 100 + b"3,4,{5}\n{0 1, 1 2}, {0.5}\n")
    assert result.weights == [1] * 100 + [5, 0.5]


@pytest.mark.skipif(int(pa.__version__.split(".")[0]) < 21, reason="it needs pyarrow 21")
def test_parquets_own_geometry_type_keeps_its_projection(tmp_path):
    class Wkb(pa.ExtensionType):
        def __init__(self):
            super().__init__(pa.binary(), "geoarrow.wkb")

        def __arrow_ext_serialize__(self):
            return b'{"crs": "EPSG:4805"}'

        @classmethod
        def __arrow_ext_deserialize__(cls, *_):
            return cls()

    point = b"\x01\x01\0\0\0" + np.array([11.5 + 17 + 2 / 3, 48.1]).tobytes()
    column = pa.ExtensionArray.from_storage(Wkb(), pa.array([point] * 3))
    pq.write_table(pa.table({"shape": column}), tmp_path / "a.parquet", store_schema=False)
    found = collected(decoder().file(tmp_path / "a.parquet")).points
    np.testing.assert_allclose(found, [[48.1, 11.5]] * 3, atol=0.01)


def test_inspect_shows_roles_points_and_the_stop_and_stores_nothing(cli):
    Path("a.csv").write_text(TEXTS["hemispheres"])
    facts = json.loads(cli("inspect", "a.csv", "--id", "heading", "--json").out)
    roles = {one["name"]: one["role"] for one in facts["columns"]}
    assert (roles["lon"], roles["lat_dir"], roles["heading"]) == (
        "longitude",
        "hemisphere of the latitude",
        "id",
    )
    assert (facts["format"], facts["points"]) == ("CSV", PLACES[:5])
    Path("a.csv").write_text(table("", lambda a, o: f"7,Town,{a},{o},900"))
    result = cli("inspect", "a.csv")
    assert (result.status, "Town" in result.out, "--columns 2,3" in result.err) == (1, True, True)
    assert [path.name for path in Path().iterdir()] == ["a.csv"]
