import io
import random

import pytest
from scipy.io import arff

from streamclust.errors import InputError, SettingsError
from tests.decoding.reading import collected, decoder, fed

HEADER = (
    "% a comment, with 1 'quote and \"another\n" * 40
    + "@RELATION toy\n\n@attribute 'a, b' REAL\n@ATTRIBUTE kind {1,2,3}\n"
    + "@attribute\ty\tnumeric\n@attribute name {p,'q r'}\n@DATA\n"
)


def from_file(tmp_path, text, **request):
    (path := tmp_path / "in.arff").write_text(text)
    return collected(decoder(**request).file(path))


def test_numeric_attributes_are_the_point_as_scipy_reads_them(tmp_path, caplog):
    rows = [
        f"{n / 8},{n % 3 + 1},{n * n % 17},p\n" + "% 1,2,3,p\n" * (n % 50 == 0) for n in range(300)
    ]
    text = HEADER + "".join(rows)
    table = arff.loadarff(io.StringIO(text))[0]
    result = from_file(tmp_path, text)
    assert result.points == [[row[0], row[2]] for row in table]
    assert (result.rejects, caplog.messages) == ([], [])


@pytest.mark.parametrize(
    "row", ["1.5,2,3,'q r'", " 1.5 , '2', 3, q r % why", "1.5\t2\t3\t'q r'", "{0 1.5,2 3, 3 'q r'}"]
)
def test_every_form_of_row_is_read(row):
    result = fed(decoder(key="name"), (HEADER + f"{row}\r\n" * 100).encode())
    assert (result.points, result.keys) == ([[1.5, 3]] * 100, ["q r"] * 100)


def test_a_sparse_row_omits_zeros_and_first_categories():
    result = fed(decoder(key="kind"), (HEADER + "{2 4}\n{}\n{9 1}\n1,2,3,p,{5}\n").encode())
    assert (result.points, result.keys) == ([[0, 4], [0, 0], [1, 3]], ["1", "1", "2"])
    assert "position '9'" in result.causes[0]


def test_a_missing_first_value_does_not_drop_its_column():
    result = fed(decoder(), (HEADER + "?,1,2,p\n3,1,4,p\n").encode())
    assert (result.points, result.places) == ([[3, 4]], [(0, 48)])


@pytest.mark.parametrize("request_", [{}, {"key": "name"}])
def test_chunks_and_restarts_change_nothing(request_):
    chance = random.Random(1)
    cells = [*"12345" * 4, "?", "'7'", '"8"', "'a,b'", "%", "{2}", " 6 ", "1  2", "'", "it's", ""]
    rows = (",".join(chance.choices(cells, k=4)) + "\n" for _ in range(2000))
    data = (HEADER + "".join(rows)).encode()
    whole = fed(decoder(**request_), data)
    assert len(whole.points) > 300
    assert fed(decoder(**request_), *(data[at : at + 7] for at in range(0, len(data), 7))) == whole
    for cut in (30, len(HEADER) - 20, len(HEADER) + 500):
        run = decoder(**request_)
        before = list((first := run.feed("feed")).push(data[:cut]))
        second = run.feed("feed", first.state)
        assert collected([*before, *second.push(data[first.consumed :]), *second.end()]) == whole


def test_keel_s_output_is_no_coordinate():
    header = "@relation r\n@attribute a real[0,9]\n@attribute b integer [0, 9]\n@attribute c real\n"
    text = header + "@inputs a, b\n@outputs c\n@data\n1, 2, 3\n"
    assert fed(decoder(), text.encode()).points == [[1, 2]]


def test_csv_whose_header_begins_like_arff_is_still_csv():
    for header in ("%a,%b", "@a,@b"):
        assert fed(decoder(), f"{header}\n1,2\n".encode()).points == [[1, 2]]


def test_a_broken_header_or_an_unknown_column_is_named(tmp_path):
    with pytest.raises(InputError, match="line 47: the ARFF header breaks off"):
        from_file(tmp_path, HEADER.replace("@DATA", "1,2,3,p"))
    with pytest.raises(SettingsError, match="Put a name with a comma in quotes"):
        from_file(tmp_path, HEADER + "1,2,3,p\n", columns=("a", "y"))
