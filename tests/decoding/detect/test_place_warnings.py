import pytest

from tests.decoding.reading import collected, decoder, fed


def places(count):
    return [f"{48 + n % 7 / 1000:.4f},{11.5 + n % 11 / 1000:.4f}\n".encode() for n in range(count)]


@pytest.mark.parametrize("header", ["lat,lon", "a,b"])
@pytest.mark.parametrize(("count", "at"), [(20, 20), (3000, 0), (3000, 1500), (3000, 3000)])
def test_a_few_rows_at_zero_are_warned_of_wherever_they_come(header, count, at, caplog):
    rows = places(count)
    fed(decoder(), f"{header}\n".encode(), *rows[:at], b"0,0\n0.0,-0.0\n", *rows[at:])
    [message] = caplog.messages
    assert f"--where '{header.split(',')[0]}!=0'" in message


@pytest.mark.parametrize("header", [b"lat,lon\n", b"a,b\n"])
def test_zero_among_its_neighbours_is_a_point_like_any_other(header, caplog):
    fed(decoder(), header, *(f"{n % 20 / 2},{n // 20 / 2}\n".encode() for n in range(400)))
    assert not caplog.messages


@pytest.mark.parametrize("names", ["X,Y", "POINT_X,POINT_Y", "Länge,Breite"])
def test_a_longitude_s_name_in_first_place_is_warned_of(names, caplog):
    first, second = columns = tuple(names.split(","))
    data = f"{names}\n11,48\n".encode()
    fed(decoder(columns=columns[::-1], metric="haversine"), data)
    fed(decoder(columns=columns), data)
    assert not caplog.messages
    assert fed(decoder(columns=columns, metric="haversine"), data).points == [[11, 48]]
    assert f"--columns {second},{first}." in caplog.text.replace("'", "")


def test_words_for_sizes_are_warned_of_only_if_they_hold_degrees(caplog):
    header = "Breite,Länge\n".encode()
    fed(decoder(), header, *(f"{n % 7}.5,{n % 9}\n".encode() for n in range(30)))
    assert not caplog.messages
    fed(decoder(), header, *places(30))
    assert "--columns 'Breite,Länge' --metric haversine" in caplog.text


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("Широта,Долгота", "cp1251"),
        ("Szerokość geograficzna,Długość geograficzna", "cp1250"),
        ("Γεωγραφικό πλάτος,Γεωγραφικό μήκος", "cp1253"),
        ("纬度,经度", "gbk"),
        ("緯度,経度", "cp932"),
    ],
)
def test_the_code_page_that_names_a_place_is_offered(header, encoding, tmp_path, caplog):
    (path := tmp_path / "in.csv").write_bytes(f"{header}\n48.1,11.5\n".encode(encoding))
    collected(decoder().file(path))
    assert f"--encoding {encoding}." in caplog.text
