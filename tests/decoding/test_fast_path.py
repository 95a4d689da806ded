"""Seeded fuzzing: the chunks, and so the path that a record takes, change nothing."""

import contextlib
import gzip
import random

import msgpack
import pytest

from streamclust.decoding.formats.line_format import TextBlock
from streamclust.errors import StreamclustError
from tests.decoding.reading import collected, decoder, fed

SEEDS = range(12)
ROLES = {"weight": "w", "time": "t", "key": "k"}
NUMBERS = [
    *("-0", "-0.0", "1e-400", "1e999", "4.9e-324", "9007199254740993", "1" * 40, "+1", "1.", ".5"),
    *("1e5", " 7 ", "nan", "NaN", "Infinity", "-Inf", "0x10", "1_0", "01", "", "null", "true"),
    *('"3"', '"x"', "[1]", "{}", "-1", "1e101", "\u0661", "\ufeff1"),
]
TIMES = [
    *("2024-02-29", "2023-02-29", "1900-02-29", "0000-02-29", "2024-04-31", "20240131", "12.5"),
    *("2024-01-31T24:00:00", "2024-01-31 10:00", "2024-01-31T10:00:60", "1706702400", "1" * 13),
    *("2024-01-31T10:00:00.1234567Z", "2024-01-31T10:00-0330", "2024-01-31+01:00", "-5", ""),
    *("9999-12-31T23:59:59-01", "1000-01-01T00:00:00.5+23:59", "1969-12-31T23:59:59.999999999"),
]
KEYS = ['"a"', '" b "', '""', "7", "-0", "1.50", "null", '"\\ud800"', '"\\ud83d\\ude00"', '"é"']
SPLINTERS = [
    *(b'"', b'""', b",", b"\r", b"\n", b"\r\n", b"\0", b"\xff", b"\xef\xbb\xbf", b" ", b"\t"),
    *(b"{", b"}", b"[", b"]", b"\\", b"}{", b'"x":1,', b"\nnull\n", b"\xed\xa0\x80", b"e"),
]


def fields(chance, dirt):
    def pick(usual, odd):
        return chance.choice(odd) if chance.random() < dirt else usual

    def number():
        digits = f"{chance.uniform(0, 90):.{chance.randrange(25)}f}"
        return pick(digits + chance.choice(["", "", "e-7", "E+2"]), NUMBERS)

    time = pick(f"2024-01-31T10:00:{chance.randrange(60):02}", TIMES)
    return number(), number(), number(), time, pick('"a"', KEYS), pick("1", NUMBERS + KEYS)


TEMPLATES = {
    "csv": ("x,y,w,t,k,id\n", "{},{},{},{},{},{}", ROLES),
    "bare": ("", "{},{}", {}),
    "key first": ("k,x\r\n", "{1},{0}\r", {"key": "k"}),
    "objects": ("", '{{"x":{},"y":{},"w":{},"t":"{}","k":{},"id":{}}}', ROLES),
    "nested": (
        "",
        '{{"x":{0},"y":"{1}","t":{2},"k":{5},"more":{{"x":[{4}]}}}}',
        {"columns": ("x", "y"), "time": "t", "key": "k"},
    ),
    "arrays": ("", "[{0}, {1},{2},{5}]", {"weight": "2", "time": "0"}),
}


def stream(chance, kind, dirt, splinters):
    header, template, request = TEMPLATES[kind]
    lines = [template.format(*fields(chance, dirt if row else 0)) + "\n" for row in range(400)]
    data = bytearray("".join(lines[1:]).encode())
    for _ in range(splinters):
        at = chance.randrange(len(data))
        data[at : at + chance.randrange(2)] = chance.choice(SPLINTERS)
    return (header + lines[0]).encode() + bytes(data), request


def cut(chance, data):
    cuts = sorted(chance.choices(range(len(data) + 1), k=chance.choice([1, 3, 200])))
    return [data[start:stop] for start, stop in zip([0, *cuts], [*cuts, len(data)], strict=True)]


@pytest.mark.parametrize("kind", TEMPLATES)
@pytest.mark.parametrize("seed", SEEDS)
def test_the_fast_path_and_any_chunks_give_what_the_slow_path_does(kind, seed, monkeypatch):
    chance = random.Random(seed)
    data, request = stream(chance, kind, [0, 0.002, 0.1][seed % 3], [0, 1, 3, 60][seed % 4])
    results = [
        fed(decoder(**request), *chunks)
        for chunks in ([data], cut(chance, data), cut(chance, gzip.compress(data)))
    ]
    monkeypatch.setattr(TextBlock, "columns", lambda *_: None)
    slow = fed(decoder(**request), data)
    assert len(slow.points) > 150
    assert results == [slow] * 3


@pytest.mark.parametrize("kind", TEMPLATES)
def test_a_few_bad_records_leave_the_others_on_the_fast_path(kind, monkeypatch):
    data, request = stream(random.Random(0), kind, 0.005, 5)
    slow, record = [], TextBlock.record
    monkeypatch.setattr(TextBlock, "record", lambda *args: slow.append(1) or record(*args))
    head = b"".join(data.splitlines(True)[:3])  # from which the columns are chosen
    assert len(fed(decoder(**request), head, data[len(head) :]).points) > 350
    assert len(slow) < 50


@pytest.mark.parametrize("seed", SEEDS)
def test_garbage_gives_rejects_or_a_clear_error_whatever_the_chunks(seed, tmp_path):
    chance = random.Random(seed)
    pieces = [*SPLINTERS, *(text.encode() for text in NUMBERS), *[b"\n", b",", b"lat", b"1"] * 6]
    for _ in range(20):
        data = b"".join(chance.choices(pieces, k=chance.choice([5, 50, 500])))
        data = chance.choice([data, data, data, chance.randbytes(500), b"\x1f\x8b" + data])
        outcomes = []
        for chunks in ([data], cut(chance, data)):
            try:
                fed(own := decoder(), b"1,2\n")  # A guess goes by all that has come at once.
                outcomes.append(fed(own, *chunks))
                msgpack.packb(outcomes[-1].rejects)
            except StreamclustError as error:
                outcomes.append(str(error).encode())
        assert outcomes[0] == outcomes[1]
        (tmp_path / "garbage").write_bytes(data)
        with contextlib.suppress(StreamclustError):
            batches = list(decoder().file(tmp_path / "garbage", None))
            msgpack.packb([collected(batches).rejects, [batch.position for batch in batches]])
