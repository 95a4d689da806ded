import gzip
import subprocess
import sys

import msgpack
import pytest

from streamclust.decoding import file_reader
from streamclust.decoding.decoder import Decoder
from streamclust.errors import InputError, SettingsError
from tests.decoding.reading import collected, decoder

ROWS = b"".join(b"%d,oops\n" % n if n % 50 == 7 else b"%d,%d\n\n" % (n, -n) for n in range(600))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "points"


@pytest.fixture(params=[bytes, gzip.compress], ids=["plain", "gzip"])
def packed(request):
    return request.param


def resumed(first, path, batch):
    position = msgpack.unpackb(msgpack.packb(batch.position))
    return list(Decoder(first.request, first.layout).file(path, position))


@pytest.mark.parametrize("header", [b"", b"x,y\n"])
def test_reading_continues_exactly_after_any_batch(path, packed, header, monkeypatch):
    monkeypatch.setattr(file_reader, "PIECE_BYTES", 500)
    path.write_bytes(packed(header + ROWS))
    first = decoder()
    batches = list(first.file(path, None))
    whole = collected(batches)
    assert (len(batches) > 2, len(whole.points), len(whole.rejects)) == (True, 588, 12)
    for done, batch in enumerate(batches, 1):
        assert collected(batches[:done] + resumed(first, path, batch)) == whole


@pytest.mark.parametrize(
    ("old", "new", "places"),
    [
        (b"x,y\n1,2\n", b"bad\n3,4\n", [(0, 3)]),
        (b"x,y\n1,2", b"\nbad\n3,4\n", [(0, 3)]),
        (b"x,y\n1,2", b"5,6\n3,4\n", [(0, 2)]),
    ],
)
def test_only_what_was_appended_is_read(path, packed, old, new, places):
    path.write_bytes(packed(old))
    first = decoder()
    *_, last = first.file(path, None)
    path.write_bytes(packed(old) + packed(new))
    result = collected(resumed(first, path, last))
    assert (result.points, result.places) == ([[3, 4]], places)


@pytest.mark.parametrize("content", [b"x,y\n", b"x,y\n7,8\n9,9\n"])
def test_a_file_that_was_shortened_or_replaced_is_an_error(path, packed, content):
    path.write_bytes(packed(b"x,y\n1,2\n"))
    first = decoder()
    *_, last = first.file(path, None)
    path.write_bytes(packed(content))
    with pytest.raises(InputError, match="it was last read"):
        resumed(first, path, last)


def test_a_file_that_cannot_be_read_is_an_error(path):
    for unreadable in (path, path.parent):
        with pytest.raises(InputError, match="cannot be read"):
            list(decoder().file(unreadable, None))
    whole = gzip.compress(ROWS)
    for damaged, message in ((whole[:-200], "cut short"), (whole[:-8] + bytes(8), "damaged")):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=message):
            list(decoder().file(path, None))


@pytest.mark.parametrize("content", [b"", b"\n\n", b"x,y\n", b"x,y"])
def test_a_file_without_records_gives_no_batch(path, content):
    path.write_bytes(content)
    assert not list(decoder().file(path, None))


@pytest.mark.parametrize("content", [b"a,b\n1,2\n", b"a,b\nc,d\n", b"a,b\n", b'{"a":1,"b":2}\n'])
def test_an_unknown_column_lists_those_there_are(path, content):
    path.write_bytes(content)
    with pytest.raises(SettingsError, match=r"points: there is no column 'w'\. There are: a, b\."):
        list(decoder(weight="w").file(path, None))


def test_a_file_without_numbers_is_an_error(path):
    path.write_bytes(b"a,b\nc,d\n")
    with pytest.raises(InputError, match="no column holds coordinates"):
        list(decoder().file(path, None))


def test_the_sample_outvotes_a_bad_first_record(path):
    path.write_bytes(b"x,y,z,note\n1,2,oops,5\n" + b"1,2,3,text\n" * 5)
    result = collected(decoder().file(path, None))
    assert (result.points, result.places) == ([[1, 2, 3]] * 5, [(0, 2)])


def test_pandas_is_never_imported(path):
    path.write_bytes(b"x,t,k\n" + b'1,2024-01-01,"a"\n1,0,b\n,,\n' * 500)
    other = path.with_name("records")
    other.write_bytes(b'{"x": 1, "t": 0, "k": 5}\n' * 500 + b'{"x": "1", "t": 0, "k": "a"}\n{}\n')
    program = """
import sys
from streamclust.decoding.decoder import Decoder, Request
decoder = Decoder(Request(time="t", key="k"))
batches = [batch for path in sys.argv[1:] for batch in decoder.file(path)]
batches.append(decoder.objects([{"x": 1, "t": 0, "k": "a"}]))
assert sum(len(batch.points) for batch in batches) == 1502 and "pandas" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program, path, other], check=True)
