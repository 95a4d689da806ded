import contextlib
import gzip
import http.server
import itertools
import sqlite3
import sys
import threading
import zipfile

import geopandas
import numpy as np
import pytest
import shapely

from streamclust.decoding.decoder import Decoder
from streamclust.decoding.geospatial.gdal import start_gdal
from streamclust.decoding.schema.layout import Request
from streamclust.errors import InputError, SettingsError
from tests.decoding.reading import collected, decoder, fed

pytestmark = pytest.mark.slow

PLACES = [[48.1, 11.5], [48.2, 11.65], [48.05, 11.75]]
GPX = """<?xml version="1.0" encoding="{}"?><!-- a walk -->
<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">{}</gpx>"""
TRACK = "<trk><trkseg>{}</trkseg></trk>".format(
    "".join(
        f'<trkpt lat="{lat}" lon="{lon}"><time>2024-05-01T12:00:00+02:00</time>'
        "<name>Škoda</name></trkpt>"
        for lat, lon in PLACES
    )
)


def frame(crs="EPSG:4326", **columns):
    points = [shapely.Point(lon, lat, 500) for lat, lon in PLACES]
    return geopandas.GeoDataFrame(columns, geometry=points, crs=4326).to_crs(crs)


def read(path, **flags):
    return collected(decoder(**flags).file(path))


def assert_places(result):
    np.testing.assert_allclose(result.points, PLACES, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "crs"),
    [("a.shp", 25832), ("a!b.gpkg", 31468), ("a.fgb", 3035), ("a.kml", 4326), ("a.shp.zip", 3857)],
)
def test_each_format_gives_its_places_and_attributes(tmp_path, name, crs):
    when = np.array(["2024-05-01"] * 3, "datetime64[D]").astype(str)
    table = frame(crs, riders=[1, 2, 3], town=["Köln", "東京", "x"], day=when, latitude=[0, 0, 0])
    written = tmp_path / name.replace("!", "")
    options = {"a.fgb": {"SPATIAL_INDEX": "NO"}, "a.kml": {"driver": "LIBKML"}}
    table.to_file(written, **options.get(name, {}))
    result = read(written.rename(tmp_path / name), weight="riders", key="town", time="day")
    assert_places(result)
    assert (result.weights, result.keys) == ([1, 2, 3], ["Köln", "東京", "x"])
    assert result.times == ["2024-05-01T00:00:00.000000"] * 3


@pytest.mark.parametrize("encoding", ["UTF-8", "UTF-16", "windows-1250"])
def test_a_track_is_read_in_any_encoding_and_chunks(encoding):
    data = GPX.format(encoding, TRACK).encode(encoding)
    result = fed(decoder(time="time", id="name"), *(bytes([byte]) for byte in data))
    assert_places(result)
    assert (result.times[0], result.ids[0]) == ("2024-05-01T10:00:00.000000", "Škoda")


def test_a_compressed_geopackage_is_read(tmp_path):
    frame().to_file(tmp_path / "a.gpkg")
    assert_places(fed(decoder(), gzip.compress((tmp_path / "a.gpkg").read_bytes())))


@pytest.mark.parametrize(
    ("written", "flag", "town"),
    [("cp1251", "cp1251", "Москва"), ("cp1252", None, "Köln"), ("utf-8", None, "Köln")],
)
def test_a_shapefile_that_names_no_code_page(tmp_path, written, flag, town):
    frame(town=[town] * 3).to_file(tmp_path / "a.shp", encoding=written)
    (tmp_path / "a.cpg").unlink()
    assert read(tmp_path / "a.shp", key="town", encoding=flag).keys == [town] * 3


def test_every_folder_of_a_kmz_is_read(tmp_path):
    folders = "".join(
        f"<Folder><name>f</name><Placemark><Point><coordinates>{lon},{lat}</coordinates></Point>"
        "</Placemark></Folder>"
        for lat, lon in PLACES
    )
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        archive.writestr("doc.kml", f"<kml><Document>{folders}</Document></kml>")
        archive.writestr("images/pin.png", b"")
    assert_places(read(tmp_path / "a.kmz"))


def test_the_first_layer_of_points_is_read_and_the_others_are_named(tmp_path, caplog):
    path = tmp_path / "a.gpkg"
    frame(25832).buffer(5).to_file(path, layer="areas")
    frame().to_file(path, layer="stops")
    frame()[:1].to_file(path, layer="depots")
    assert_places(read(path))
    assert "reading the layer 'stops', and not depots" in caplog.text
    assert read(path, layer="Depots").points == PLACES[:1]
    with pytest.raises(SettingsError, match=r"no layer 'x'. There are: .*areas"):
        read(path, layer="x")


def test_what_is_no_point_is_rejected_with_its_cause(tmp_path):
    shapes = ["LINESTRING (0 0, 1 1)", "POLYGON ((0 0, 1 1, 1 0, 0 0))", "MULTIPOINT (1 2, 3 4)"]
    shapes += [None, "POINT EMPTY", "MULTIPOINT (1 2)", "POINT (3 4)"]
    geopandas.GeoSeries.from_wkt(shapes, crs=4326).to_file(tmp_path / "a.gpkg")
    result = read(tmp_path / "a.gpkg")
    assert result.points == [[2, 1], [4, 3]]
    words = ["LineString", "Polygon", "2 points", "no geometry", "empty"]
    assert all(word in cause for word, cause in zip(words, result.causes, strict=True))


def test_a_file_without_a_projection_needs_the_flag(tmp_path):
    frame(25832).to_file(path := tmp_path / "a.shp")
    assert_places(read(path, crs="EPSG:3857"))  # The file's own wins.
    (tmp_path / "a.prj").unlink()
    with pytest.raises(SettingsError, match=r"states no projection.*--crs"):
        read(path)
    assert_places(read(path, crs="EPSG:25832"))


def test_a_later_run_goes_on_in_the_same_layer(tmp_path):
    path, x = tmp_path / "a.gpkg", np.linspace(0, 50, 20_000)
    frame().to_file(path, layer="first")
    geopandas.GeoSeries.from_xy(x, x, crs=4326).to_file(path, layer="many")
    [start] = itertools.islice((first := decoder(layer="many")).file(path), 1)
    rest = collected(Decoder(Request(), first.layout).file(path, start.position))
    assert rest.points
    assert [point[0] for point in start.points.tolist() + rest.points] == x.tolist()
    with pytest.raises(SettingsError, match="another --layer"):
        list(decoder(layer="first").file(path, start.position))


def test_a_folder_with_a_shapefile_is_read_once(cli, tmp_path):
    (tmp_path / "in").mkdir()
    frame(riders=[1, 2, 3]).to_file(tmp_path / "in/a.shp")
    done = cli("run", "in", "--k", 1, "--where", "riders>1", "--strict", "--labels", "out.csv")
    assert done.status == 0
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 3


@pytest.mark.parametrize("name", ["a.shp", "a.dbf", "a.gpkg", "a.fgb", "a.kml", "a.gpx"])
def test_a_file_that_is_cut_off_is_an_error(tmp_path, name):
    path, cut = tmp_path / name.replace("dbf", "shp"), tmp_path / name
    frame().to_file(path, driver={"a.kml": "LIBKML", "a.gpx": "GPX"}.get(name))
    cut.write_bytes(cut.read_bytes()[: -5000 if name == "a.gpkg" else -20])
    with pytest.raises(InputError, match="cannot be read as"):
        read(path)


def test_without_the_extra_the_format_and_the_command_are_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(SettingsError, match=r"GPX.*pip install 'streamclust\[geo\]'"):
        fed(decoder(), GPX.format("UTF-8", TRACK).encode())


@pytest.fixture
def server():
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as listener:
        threading.Thread(target=listener.serve_forever, args=[0.01]).start()
        yield f"http://127.0.0.1:{listener.server_port}", asked
        listener.shutdown()


def test_a_driver_that_opens_other_files_is_switched_off(tmp_path):
    frame().to_file(other := tmp_path / "other.gpkg")
    (path := tmp_path / "a.kml").write_text(
        f'<OGRVRTDataSource><OGRVRTLayer name="other"><SrcDataSource>{other}</SrcDataSource>'
        "</OGRVRTLayer></OGRVRTDataSource>"
    )
    assert len(geopandas.read_file(path)) == 3  # GDAL as it comes follows the path.
    with (
        start_gdal("This") as gdal,
        pytest.raises(ValueError, match=r"not recognized|Invalid root"),
    ):
        gdal.layers(path)


def test_the_links_of_a_kml_file_are_not_followed(server):
    url, asked = server
    text = (
        f"<kml><Document><NetworkLink><Link><href>{url}/a.kml</href></Link></NetworkLink>"
        f"<Placemark><styleUrl>{url}/b.kml#s</styleUrl><ExtendedData>"
        f'<SchemaData schemaUrl="{url}/c.kml#s"/></ExtendedData>'
        "<Point><coordinates>1,2</coordinates></Point></Placemark></Document></kml>"
    )
    assert (fed(decoder(), text.encode()).points, asked) == ([[2, 1]], [])


def test_a_table_that_stands_for_another_file_is_refused(tmp_path):
    frame().to_file(path := tmp_path / "a.gpkg")
    statement = f"CREATE VIRTUAL TABLE t USING VirtualOGR('{tmp_path}/other.csv')"
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        database.execute("PRAGMA writable_schema = ON")
        database.execute("INSERT INTO sqlite_master VALUES ('table', 't', 't', 0, ?)", [statement])
    with pytest.raises(InputError, match="needs an extension"):
        read(path)
