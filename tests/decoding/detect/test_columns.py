import logging
from concurrent.futures import ThreadPoolExecutor

import pytest

from streamclust.decoding.decoder import Decoder
from streamclust.decoding.schema.layout import Layout, Request
from streamclust.errors import InputError, SettingsError
from tests.decoding.reading import collected, decoder, fed


def numbered(header):
    return f"{header}\n{','.join(map(str, range(1, header.count(',') + 2)))}\n".encode()


@pytest.mark.parametrize(
    ("header", "request_", "columns", "metric"),
    [
        ("mag,LON,Lat", {}, "Lat,LON", "haversine"),
        ("VL_LATITUDE,VL_LONGITUDE,VL_ALTITUDE", {}, "VL_LATITUDE,VL_LONGITUDE", "haversine"),
        ("fromLat,toLng,toLat,fromLng", {}, "fromLat,fromLng", "haversine"),
        ("pickup_latitude,pickup_longitude,lat,long", {}, "lat,long", "haversine"),
        ("lat,lon,z", {"metric": "manhattan"}, "lat,lon", "manhattan"),
        ("lat,lon,z", {"columns": ("lon", "lat")}, "lat,lon", "haversine"),
        ("lat,lon,z", {"columns": ("lat", "lon", "z")}, "lat,lon,z", "euclidean"),
        ("a,b", {"metric": "haversine"}, "a,b", "haversine"),
        ("latency,longest,flat", {}, "latency,longest,flat", "euclidean"),
        (",ID,userId,grid,Label,class,index,start_time,width", {}, "grid,width", "euclidean"),
        ("a,w,t,k,i,b", {"weight": "w", "time": "t", "key": "k", "id": "i"}, "a,b", "euclidean"),
        ("x,x,y", {}, "x,y", "euclidean"),
        ("id,2023,2024", {}, "2023,2024", "euclidean"),
    ],
)
def test_names_choose_the_columns_and_the_metric(header, request_, columns, metric):
    chooser = decoder(**request_)
    assert len(fed(chooser, numbered(header)).points) == 1
    assert chooser.layout == Layout(tuple(columns.split(",")), columns.count(",") + 1, metric)


def test_the_choice_is_said_once(caplog):
    shared = decoder()
    with caplog.at_level(logging.INFO, "streamclust"), ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: fed(shared, numbered("lon,lat,mag")), range(8)))
    assert caplog.messages == [
        "Clustering on columns lat, lon with the haversine metric. Numeric columns left out: mag."
    ]


def test_columns_without_names_are_given_by_position():
    result = fed(decoder(columns=("2", "1"), weight="3", key="0"), b"a,1,2,3\n")
    assert (result.points, result.weights, result.keys) == ([[2, 1]], [3], ["a"])


def test_one_column_may_play_two_parts():
    result = fed(decoder(columns=("a", "b"), weight="a", key="b"), b"a,b\n" + b"1,02\n" * 100)
    assert (result.points[-1], result.weights[-1], result.keys[-1]) == ([1, 2], 1, "02")


def test_a_layout_without_names_keeps_its_width_and_metric(tmp_path):
    given = Decoder(Request(), Layout(None, 2, "cosine"))
    (path := tmp_path / "wide.csv").write_bytes(numbered("a,b,c"))
    with pytest.raises(InputError, match=r"3 coordinates \(a, b, c\), and earlier ones had 2"):
        list(given.file(path, None))
    result = collected([given.objects([[1, 2], [0, 0], {"id": 7, "a": 1, "b": 2}])])
    assert (result.points, result.rows) == ([[1, 2], [1, 2]], [0, 2])
    assert given.layout == Layout(("a", "b"), 2, "cosine")


def test_haversine_needs_two_columns():
    with pytest.raises(SettingsError, match="haversine takes latitude and longitude"):
        fed(decoder(metric="haversine"), numbered("a,b,c"))
