import csv
import io
import json

import pyarrow as pa
import pytest

from streamclust.engine.sinks.parcel import Labels


@pytest.mark.parametrize("ids", [["a", "b"], ['say "hi"', "a,b"], ["é\\", "two\r\nlines"]])
def test_labels_are_spelt_alike_in_any_parcel_and_read_back(ids):
    table = pa.table({"row": [0, 1, 2], "cluster": [5, -1, 7], "id": ["plain", *ids]})
    whole, parts = Labels(0, table), [Labels(at, table[at : at + 1]) for at in range(3)]
    assert whole.json_lines() == b"".join(part.json_lines() for part in parts)
    assert whole.csv_lines() == b"".join(part.csv_lines() for part in parts)
    assert list(map(json.loads, whole.json_lines().splitlines())) == table.to_pylist()
    rows = csv.reader(io.StringIO(whole.csv_lines().decode(), newline=""))
    assert [row[2] for row in rows] == ["plain", *ids]


@pytest.mark.parametrize("text", ["=1", "\u2003+a", "\uff20a", "\x85", "a\x1b", "a\rb", "-a"])
def test_a_label_is_escaped_alike_in_any_parcel(text):
    table = pa.table({"row": [0, 1], "id": [text, "a,b"]})
    alone = Labels(0, table[:1]).csv_lines()
    assert alone != f"0,{text}\n".encode()
    assert Labels(0, table).csv_lines().startswith(alone)
