import datetime
from decimal import Decimal

import msgpack
import numpy as np
import pytest

from streamclust.decoding.schema.layout import Layout
from streamclust.errors import SettingsError
from tests.decoding.reading import collected, decoder


def test_points_records_and_arrays_mix_in_order():
    items = [
        {"lat": 1, "lon": 2},
        (3, Decimal(4)),
        np.array([[5, 6], [95, 0], [7, 8]], np.float32),
        np.array([9, 10]),
        np.empty((0, 2)),
    ]
    result = collected([decoder().objects(items)])
    assert result.points == [[1, 2], [3, 4], [5, 6], [7, 8], [9, 10]]
    assert result.places == [(3, None)]


BAD = [
    *(None, 5, "1,2", b"12", {1, 2}, [], {}, [1, None], [1, "x"], [1, True], [1, 2j]),
    *([1, 10**5000], [1, float("nan")], [1, 1e308], [1, [2]], {"\ud800": 1}, np.zeros((1, 1, 2))),
    *(np.ma.masked_array([1, 2], [0, 1]), np.array([1, 2], "datetime64[ns]"), np.array([[1j, 2]])),
]


@pytest.mark.parametrize("bad", BAD, ids=map(str, range(len(BAD))))
def test_a_bad_item_is_rejected_wherever_it_comes(bad):
    batch = decoder().objects([bad, [1, 2], bad, [3, 4]])
    assert (batch.points.tolist(), batch.rows().tolist()) == ([[1, 2], [3, 4]], [1, 3])
    assert msgpack.packb(batch.rejects)


def test_a_change_of_width_is_rejected():
    shared = decoder()
    result = collected(shared.objects(items) for items in ([[1, 2]], [np.ones((2, 3)), [1]], []))
    assert result.causes[1:] == [
        "the record has 3 fields, not 2.",
        "the record has 1 field, not 2.",
    ]
    assert shared.layout == Layout(None, 2, "euclidean")


def test_a_missing_value_in_the_first_record_does_not_narrow_the_layout():
    assert decoder().objects([{"x": 1, "y": None}, {"x": 3, "y": 4}]).points.tolist() == [[3, 4]]


def test_the_batch_shares_no_memory_with_its_input():
    array = np.ones((100, 2))
    assert not np.shares_memory(decoder().objects([array]).points, array)


def test_records_give_weights_times_and_keys():
    noon = datetime.datetime(2024, 1, 31, 12, tzinfo=datetime.UTC)
    records = [{"x": 1, "w": 2, "t": noon, "k": 7}, {"x": 1, "w": 2, "t": noon}]
    result = collected([decoder(weight="w", time="t", key="k").objects(records)])
    assert (result.weights, result.keys) == ([2], ["7"])
    assert result.times == ["2024-01-31T12:00:00.000000"]
    assert result.causes == ["column 'k' is missing. The record has x, w, t."]


def test_an_unknown_column_is_an_error_once_no_record_has_had_it():
    short, endless = decoder(columns=("b",)), decoder(columns=("b",))
    assert len(short.objects([{"a": 1}]).rejects) == 1
    with pytest.raises(SettingsError, match="no column 'b'"):
        short.end_objects()
    with pytest.raises(SettingsError, match="no column 'b'"):
        endless.objects([{"a": 1}] * 1000)
