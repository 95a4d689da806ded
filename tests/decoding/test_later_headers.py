"""A CSV header in the middle of a stream is followed, and a bad row is never taken for one."""

import pytest

from streamclust.decoding.messages import Messages
from streamclust.decoding.schema.layout import Request
from streamclust.decoding.schema.resolver import RunSchema
from tests.decoding.reading import collected, decoder, fed

POINTS = [[float(n % 80), 100.0 + n % 70] for n in range(300)]


def table(header, row, points=POINTS):
    return "".join([header + "\n", *(row.format(*point) + "\n" for point in points)]).encode()


FIRST = table("lat,lon", "{0},{1}")


@pytest.mark.parametrize("size", [7, 1500, 1 << 20])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("lat,lon", "{0},{1}"),
        ("lon,lat", "{1},{0}"),
        ('\ufeff"lon","lat"\r', "{1},{0}\r"),
        ("LON, Lat", "{1},{0}"),
        ("speed,lon,note,lat,2020", "5,{1},a,{0},1"),
        ("lon;lat", "{1};{0}"),
    ],
)
def test_a_later_header_is_followed_in_any_chunks_and_over_restarts(header, row, size):
    data, shared, batches = FIRST + table(header, row) + FIRST, decoder(), []
    result = fed(decoder(), *(data[at : at + size] for at in range(0, len(data), size)))
    assert (result.points, result.rows, result.rejects) == (POINTS * 3, list(range(900)), [])
    feed = shared.feed("feed")
    for stop in range(size, len(data) + size, size):
        feed = shared.feed("feed", feed.state)
        batches += feed.push(data[feed.consumed : stop])
    assert collected(batches) == result


def test_the_columns_of_a_file_are_chosen_under_its_first_header(tmp_path):
    data = table("a,b,note", "{0},{1},n", POINTS[:3]) + table("note,b,a", "n,{1},{0}")
    (path := tmp_path / "both.csv").write_bytes(data)
    result = collected(decoder().file(path))
    assert (result.points, result.rejects) == (POINTS[:3] + POINTS, [])


@pytest.mark.parametrize("header", ["lat,height", "longitude,latitude", "x,y"])
def test_rows_under_a_header_that_lacks_a_column_are_rejected(header):
    result = fed(decoder(), FIRST + table(header, "{0},{0}") + FIRST)
    assert result.points == POINTS * 2
    assert result.places == [(300 + n, 303 + n) for n in range(300)]
    assert all("is missing" in cause for cause in result.causes)


@pytest.mark.parametrize(
    "bad",
    ["x,y,,", "y,x,NA,NA", "y,x,oops,3", "x,a,b,c", "a,b,c,d", "y", "a,b,error: no x,y", "a,x,5"],
)
def test_a_bad_row_is_no_header(bad):
    rows = table("from,to,x,y", "p,q,{0},{1}")
    result = fed(decoder(), rows + table(bad, "p,q,{0},{1}"))
    assert (result.points, result.places) == (POINTS * 2, [(300, 302)])


@pytest.mark.parametrize("mark", ["", "\ufeff"])
def test_a_header_after_a_record_without_a_line_end_is_followed(mark):
    result = fed(decoder(), FIRST[:-1] + table(mark + "lon,lat", "{1},{0}"))
    assert (result.points, result.places) == (POINTS[:-1] + POINTS, [(299, 301)])


def test_a_first_header_names_the_columns_where_they_are():
    bare = table("", "{0},{1}")
    result = fed(decoder(), bare + table("y,x", "{0},{1}") + table("x,y", "{1},{0}"))
    assert (result.points, result.rejects) == (POINTS * 3, [])
    result = fed(decoder(columns=("lat", "lon")), bare + table("lon,lat", "{1},{0}"))
    assert (result.points, result.rejects) == (POINTS * 2, [])
    result = fed(decoder(columns=("0", "1")), bare + table("y,x", "{0},{1}"))
    assert (result.points, result.rejects) == (POINTS * 2, [])
    assert len(fed(decoder(header=False), bare + FIRST).rejects) == 1


def test_messages_follow_a_header_over_restarts():
    schema, state, batches = RunSchema(Request(), None, keeps_records=False), None, []
    for message in [b"lat,lon", b"lat,lon", b"1,2", b"lon,lat\n4,3", b"6,5", b"lat,lon", b"7,8"]:
        batches.append((messages := Messages(schema, "topic", state)).decode([message]))
        state = messages.state
    result = collected(batches)
    assert (result.points, result.rejects) == ([[1, 2], [3, 4], [5, 6], [7, 8]], [])
