"""msgpack streams, and messages in any format."""

import contextlib
import json
import random
import tracemalloc

import msgpack
import pytest

from streamclust.errors import InputError, StreamclustError
from tests.decoding.reading import collected, decoder, fed

RECORDS = [{"x": 1, "y": 2.5}, {"x": "no", "y": 0}, [{"y": 4, "x": 3}, {"x": 5, "y": 6}], 7]
PACKED = b"".join(map(msgpack.packb, RECORDS))


@pytest.mark.parametrize("size", [1, 5, len(PACKED)])
def test_msgpack_gives_the_same_records_in_any_chunks(size):
    result = fed(decoder(), *(PACKED[at : at + size] for at in range(0, len(PACKED), size)))
    assert (result.points, result.rows) == ([[1, 2.5], [3, 4], [5, 6]], [0, 2, 3])
    assert len(result.rejects) == 2


def test_a_msgpack_stream_resumes_after_any_batch():
    first = (shared := decoder()).feed("feed")
    assert collected(first.push(PACKED[:25])).points == [[1, 2.5]]
    second = shared.feed("feed", first.state)
    assert collected(second.push(PACKED[first.consumed :])).points == [[3, 4], [5, 6]]


@pytest.mark.parametrize(
    "hostile",
    [
        b"\xdd\xff\xff\xff\xff" + b"\x01" * (2 << 20),
        b"\x91" * 5000,
        b"\x91\xc1",
        b"\xdc\xff\xff" * 2000,
    ],
    ids=["huge", "deep", "reserved", "wide and deep"],
)
def test_msgpack_past_a_limit_ends_its_stream_in_little_memory(hostile):
    feed, batches = decoder().feed("client"), []
    tracemalloc.start()
    with pytest.raises(InputError, match="msgpack"):
        batches += feed.push(msgpack.packb([1, 2]) + hostile)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 << 20


def test_each_message_has_its_own_format_and_spoils_no_other():
    messages = [
        b"y,x",
        b"2,1",
        json.dumps({"x": 3, "y": 4}, indent=2).encode(),
        b'{"x": 0, "y"',
        b'[{"x": 5, "y": 6}, {"x": 7, "y": 8}]',
        msgpack.packb({"x": 0, "y": 0})[:-1],
        msgpack.packb({"x": 9, "y": 10}),
        b"12,11\n14,13\n",
    ]
    reader = (shared := decoder(columns=("x", "y"))).messages("broker")
    result = collected([reader.decode(messages)])
    assert result.points == [[x, x + 1] for x in range(1, 14, 2)]
    assert len(result.rejects) == 2
    later = shared.messages("broker", reader.state)
    assert later.decode([b"16,15"]).points.tolist() == [[15, 16]]


@pytest.mark.parametrize("seed", range(4))
def test_mangled_bytes_give_only_rejects_or_clear_errors(seed):
    chance, accepted = random.Random(seed), 0
    for _ in range(300):
        data = bytearray(PACKED * 2)
        for _ in range(3):
            data[chance.randrange(len(data))] = chance.randrange(256)
        with contextlib.suppress(StreamclustError):
            accepted += len(fed(decoder(), bytes(data)).points)
        with contextlib.suppress(StreamclustError):
            batch = decoder().messages("fuzz").decode([bytes(data[:40]), bytes(data[40:])])
            msgpack.packb(batch.rejects)
    assert accepted
