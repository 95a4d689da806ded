import logging
import random

import pytest

from streamclust.decoding.formats.line_format import TextBlock
from streamclust.errors import SettingsError
from tests.decoding.reading import collected, decoder, fed

POINTS = [[1.5, 2000.25], [-3, 4]]
CLEAN = "x,y\n1.5,2000.25\n-3,4\n"


def from_file(tmp_path, data, **request):
    (path := tmp_path / "input").write_bytes(data if isinstance(data, bytes) else data.encode())
    return collected(decoder(**request).file(path))


@pytest.mark.parametrize(
    "data",
    [
        *(CLEAN.replace(",", mark).encode() for mark in (";", "\t", "|", "   ", ", ")),
        *(CLEAN.replace("\n", end).encode() for end in ("\r", "\r\n", "\r\r\n")),
        *(CLEAN.encode(name) for name in ("utf-16", "utf-16-be", "utf-32", "utf-8-sig")),
        "x;y\n1,5;2.000,25\n\u22123;4\n".encode(),
        b'x,y\n1.5,"2,000.25"\n-3,4\n',
        b'x,y\n"1,5","2 000,25"\n-3,4\n',
        b"1,5;2000,25\n-3;4\n",
        b"# x y\n1.5 2000.25\n -3 4\n",
        b"sep=;\nA title;\n;\nx;y\n1.5;2000.25\n;\n-3;4\n",
        b'x,note,y\n1.5,"one\n\ntwo, ""2""\r\nthree",2000.25\n-3,a,4\n',
        b'"the\nx",y\n1.5,2000.25\n-3,4\n',
    ],
)
def test_a_spelling_gives_the_clean_points_from_a_file_or_any_chunks(data, tmp_path):
    bytewise = [bytes([byte]) for byte in data]
    for result in (from_file(tmp_path, data), fed(decoder(), data), fed(decoder(), *bytewise)):
        assert (result.points, result.rejects) == (POINTS, [])


def test_a_title_with_a_number_is_no_record(tmp_path):
    result = from_file(tmp_path, "Year,2024,,\nn,x,y,m\na,1.5,2000.25,b\nc,-3,4,d\n")
    assert (result.points, result.rejects) == (POINTS, [])


def test_a_stray_quote_spoils_one_line_and_holds_no_other_back():
    result = collected(decoder().feed("feed").push(b'x,y,n\n1,2,a\n3,4,"b\n5,6,c\n'))
    assert (result.points, result.places) == ([[1, 2], [5, 6]], [(1, 3)])


def test_names_match_in_any_case_and_a_code_page_is_read(tmp_path):
    data = "Höhe ;Total Mass;Ort\n1;NA;Köln\n2;3;Köln\n".encode("cp1252")
    result = from_file(tmp_path, data, columns=("höhe",), weight="total_mass", key="ORT")
    assert (result.points, result.keys) == ([[2]], ["Köln"])
    assert result.causes == ["column 'Total Mass' has no value."]


def test_a_mark_that_may_be_of_either_kind_needs_the_flag(tmp_path):
    with pytest.raises(SettingsError, match="--decimal"):
        from_file(tmp_path, "x;y\n1,234;5\n")
    assert from_file(tmp_path, "x;y\n1,234;5\n", decimal=",").points == [[1.234, 5]]
    assert from_file(tmp_path, "x;y\n1,234;5\n", decimal=".").points == [[1234, 5]]
    assert from_file(tmp_path, "lat;lon\n40,712;5\n").points == [[40.712, 5]]


def test_the_header_can_be_insisted_on(tmp_path):
    assert from_file(tmp_path, "0,1\n2,3\n", header=True).points == [[2, 3]]
    assert from_file(tmp_path, "id,1,2\nb,3,4\n", header=False).points == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    "time",
    [
        *("1706709600", "1706709600000", "1706709600000000000", "31/01/2024 14:00"),
        *("1/31/24 2:00 PM", "2024/01/31 14:00:00", "31.01.2024 15:00:00 +01:00"),
        *("31-Jan-2024 14:00", "2024-01-31 14:00:00 UTC", "Wed, 31 Jan 2024 14:00:00 GMT"),
    ],
)
@pytest.mark.parametrize("copies", [1, 100])
def test_times_are_read_as_people_write_them(time, copies):
    result = fed(decoder(time="t"), b"x;t\n" + f"1;{time}\n".encode() * copies)
    assert result.times == ["2024-01-31T14:00:00.000000"] * copies


def test_the_order_of_dates_is_proven_or_asked_for(tmp_path):
    data = "x,t\n" + "1,4/1/2014\n" * 3000
    with pytest.raises(SettingsError, match="--date-order"):
        from_file(tmp_path, data, time="t")
    with pytest.raises(SettingsError, match="--date-order"):
        fed(decoder(time="t"), data.encode())
    assert from_file(tmp_path, data + "1,4/13/2014\n", time="t").times[0][:10] == "2014-04-01"
    assert from_file(tmp_path, data + "1,13/4/2014\n", time="t").times[0][:10] == "2014-01-04"
    assert from_file(tmp_path, data, time="t", date_order="day-first").times[0][:10] == "2014-01-04"


@pytest.mark.parametrize("seed", range(8))
def test_odd_numbers_dates_and_quotes_read_alike_by_any_path(seed, monkeypatch):
    chance = random.Random(seed)
    lines = ["x;y;t;n", chance.choice(["1,5;2;13/1/2024;a", "1.5;2;1/13/2024;a", "1;2;1/1/2024;a"])]
    for _ in range(400):
        x = "".join(chance.choices("0123456789,. -", k=chance.randrange(1, 6)))
        time = f"{chance.randrange(33)}/{chance.randrange(14)}/2024 {chance.randrange(25)}:07"
        note = chance.choice([*"a" * 40, '"a\nb"', '"', 'b"', '"a""\n'])
        lines.append(f"{x};7;{time};{note}")
    head, data = ("\n".join(part).encode() + b"\n" for part in (lines[:2], lines[2:]))
    results = [
        fed(decoder(time="t"), head, *(data[at : at + size] for at in range(0, len(data), size)))
        for size in (7, len(data))
    ]
    monkeypatch.setattr(TextBlock, "columns", lambda *_: None)
    assert results == [fed(decoder(time="t"), head, data)] * 2
    assert len(results[0].points) > 30


@pytest.mark.parametrize(
    ("header", "row", "words"),
    [
        ("lat,lon", lambda n: f"-73.9{n},40.7", "look swapped"),
        ("lat,lon", lambda n: f"{-120 if n % 2 else -80},{n % 70}", "look swapped"),
        ("lat,lon", lambda n: f"{n % 2},0", "at 0,0"),
        ("a,b", lambda n: f"{n % 7},{n % 5 * 9999}", "'b' spreads"),
        ("n,b", lambda n: f"{n},{n % 5 * 50}", "'n' only counts the rows"),
    ],
)
def test_a_likely_mistake_is_warned_of_once(header, row, words, caplog):
    lines = [header, *map(row, range(500))]
    with caplog.at_level(logging.WARNING, "streamclust"):
        fed(decoder(), *(f"{line}\n".encode() for line in lines))
    assert [words in message for message in caplog.messages] == [True]


def test_a_row_of_totals_is_warned_of(tmp_path, caplog):
    from_file(tmp_path, "n,x,y\na,1,2\nb,3,4\nTotal,4,6\n")
    assert "row of totals" in caplog.text
