import gzip
import tracemalloc

import msgpack
import pytest

from streamclust.decoding.schema.layout import Layout
from streamclust.decoding.streams.lines import MAX_LINE_BYTES
from streamclust.errors import InputError, SettingsError
from tests.decoding.reading import collected, decoder, fed

SPELLINGS = [
    b"x,y\n1,2\n3,4\n",
    b"1,2\n3,4",
    b'\xef\xbb\xbf"x", y\r\n\r\n"1", 2\r\n  \r\n3e0,+4.\r\n',
    b'{"x": 1, "y": 2}\n{"y": 4, "z": null, "x": "3"}\n',
    b"\xef\xbb\xbf[1, 2]\r\n[3, 4.0]\r\n",
    b",0,1\n0,1,2\n1,3,4\n",
    gzip.compress(b"x,y\n1,") + gzip.compress(b"2\n3,4\n"),
]


@pytest.mark.parametrize("data", SPELLINGS)
def test_every_spelling_gives_the_same_points_whole_or_byte_by_byte(data):
    for chunks in ([data], [bytes([byte]) for byte in data]):
        result = fed(decoder(), *chunks)
        assert (result.points, result.rows, result.rejects) == ([[1, 2], [3, 4]], [0, 1], [])


@pytest.mark.parametrize("line", [b"1,2\n", b"al,1,2\n", b"[1,2]\n", b'{"x":1,"y":2,"c":"d"}\n'])
def test_a_lone_line_comes_out_at_once(line):
    feed = decoder().feed("feed")
    for _ in range(2):
        assert collected(feed.push(line)).points == [[1, 2]]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b"north,2,1,0,a", "column 'lat': 'north' is not a number."),
        (b",2,1,0,a", "column 'lat' has no value."),
        (b"1,NaN,1,0,a", "column 'lon': 'NaN' is not a finite number."),
        (b"1,1e999,1,0,a", "column 'lon': '1e999' is not a finite number."),
        (b"91,120,1,0,a", "column 'lat': latitude 91.0 is outside -90..90."),
        (b"1,361,1,0,a", "column 'lon': longitude 361.0 is outside -180..360."),
        (b"1,2,-1,0,a", "column 'w': weight -1 is outside"),
        (b"1,2,1,2023-02-29,a", "column 't': '2023-02-29' is not a time."),
        (b"1,2,1,0, ", "column 'k' has no value."),
        (b"1,2,1,0,\xff", "column 'k': '\\udcff' is not UTF-8 text."),
        (b"1,2,1,0", "the record has 4 fields, not 5."),
        (b'1,2,1,0,"a', "the quotes in field 4 are not balanced."),
    ],
)
@pytest.mark.parametrize("around", [1, 100])
def test_a_bad_record_is_rejected_with_its_place_and_cause(line, cause, around):
    good = b"1,2,1,0,a\n" * around
    data = b"lat,lon,w,t,k\n" + good + b"\n" + line + b"\n" + good
    result = fed(decoder(weight="w", time="t", key="k"), data)
    assert len(result.points) == 2 * around
    assert result.places == [(around, around + 3)]
    assert result.causes[0].startswith(cause)
    assert result.rejects[0].text == line.decode(errors="replace")


@pytest.mark.parametrize("copies", [1, 100])
def test_times_keys_and_ids_are_read(copies):
    lines = b"""\
1,2024-01-31T12:00:00.25, a ,007
1,2024-01-31 13:00:00.250+01:00,"b,""c""\",8
1,2024-01-31T12:00:00.250000999Z,\xc3\xa9,9
1,1706702400.25,d,10
1,20240131,e,11
"""
    result = fed(decoder(time="t", key="k", id="i"), b"x,t,k,i\n" + lines * copies)
    noon = ["2024-01-31T12:00:00.250000"] * 4
    assert result.times == [*noon, "2024-01-31T00:00:00.000000"] * copies
    assert result.keys == ["a", 'b,"c"', "é", "d", "e"] * copies
    assert result.ids == ["007", "8", "9", "10", "11"] * copies


@pytest.mark.parametrize(
    "garbage",
    [b"hello", b"GET / HTTP/1.1", b"\x00\xff\x01", b'{"lat": ', b'{"a": "b"}', b"[]", b'"', b"a,b"],
)
@pytest.mark.parametrize("good", [b'{"lat": 1, "lon": 2}\n', b"lat,lon\n1,2\n"])
@pytest.mark.parametrize("columns", [None, ("lat", "lon")])
def test_a_garbage_first_line_does_not_decide_the_layout(garbage, good, columns):
    shared = decoder(columns=columns)
    assert not fed(shared, garbage + b"\n", whole=False).points
    assert shared.layout is None
    result = fed(shared, garbage + b"\n" + good)
    is_title = good.startswith(b"lat") and not result.rejects
    assert (result.points, result.places) == ([[1, 2]], [] if is_title else [(0, 1)])
    assert shared.layout == Layout(("lat", "lon"), 2, "haversine")


@pytest.mark.parametrize(
    "data",
    [
        b"x,y\n1,oops\n3,4\n",
        b"x,y\nno,no\n3,4\n",
        b"x,y\n1\n3,4\n",
        b"x,y\n1,\n3,4\n",
        b"nan,1\n3,4\n",
        b'{"x": 1, "y": null}\n{"x": 3, "y": 4}\n',
        b'[1, "oops"]\n[3, 4]\n',
    ],
)
def test_a_bad_first_record_does_not_narrow_the_layout(data):
    result = fed(decoder(), data)
    assert (result.points, result.rows) == ([[3, 4]], [1])


def test_clients_may_each_speak_their_own_format():
    shared = decoder()
    for data in (b"lat,lon\n1,2\n", b"lon,z,lat\n2,0,1\n", b"1,2\n", b'{"lon":2,"lat":1}\n[1,2]\n'):
        assert set(map(tuple, fed(shared, data).points)) == {(1, 2)}
    assert fed(shared, b"1,2,3\n1,2\n").rows == [1]


def test_an_unfinished_line_of_a_vanished_client_is_rejected():
    result = fed(decoder(), b"1,2\n3,4", whole=False)
    assert (result.points, result.places) == ([[1, 2]], [(1, 2)])


@pytest.mark.parametrize("data", [b"a,b\n1,2\n", b'{"a": 1, "b": 2}\n'])
def test_an_unknown_column_lists_those_there_are(data):
    with pytest.raises(SettingsError, match=r"feed: there is no column 'c'\. There are: a, b"):
        fed(decoder(columns=("a", "c")), data)


def test_an_endless_feed_without_the_column_is_stopped():
    with pytest.raises(SettingsError, match="no column 'w'"):
        list(decoder(weight="w").feed("feed").push(b'{"a": 1}\n' * 1000))


def test_an_endless_line_is_rejected_in_bounded_memory():
    feed, chunk = decoder().feed("feed"), b"9" * (1 << 18)
    batches = list(feed.push(b"1,2\n"))
    tracemalloc.start()
    for _ in range(100):
        batches += feed.push(chunk)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    result = collected([*batches, *feed.push(b"\n3,4\n")])
    assert peak < 3 * MAX_LINE_BYTES
    assert (result.points, result.places) == ([[1, 2], [3, 4]], [(1, 2)])
    assert "longer than" in result.causes[0]


@pytest.mark.parametrize("excess", [0, 1])
def test_the_limit_on_a_line_does_not_depend_on_the_chunks(excess):
    data = b"1,2\n" + b"3,4".ljust(MAX_LINE_BYTES + excess) + b"\n5,6\n"
    results = [fed(decoder(), data[:cut], data[cut:]) for cut in (0, 4, 5, len(data) - 5)]
    assert all(result == results[0] for result in results)
    assert len(results[0].rejects) == excess


def test_a_stream_that_stops_inside_its_gzip_data_is_an_error():
    with pytest.raises(InputError, match="cut short"):
        fed(decoder(), gzip.compress(b"1,2\n")[:-3])


def test_a_feed_continues_from_its_state_at_any_byte():
    data = b"\xef\xbb\xbfjunk\nname,y,x\na,1,\n\nb,1,2\nc,bad,4\nd,5,6\n"
    for cut in range(len(data)):
        first = decoder()
        feed = first.feed("feed")
        batches = list(feed.push(data[:cut]))
        state = msgpack.unpackb(msgpack.packb(feed.state))
        again = type(first)(first.request, first.layout).feed("feed", state)
        batches += [*again.push(data[feed.consumed :]), *again.end()]
        assert collected(batches) == fed(decoder(), data)
        assert again.consumed == len(data)
