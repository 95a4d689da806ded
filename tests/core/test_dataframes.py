import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import streamclust as sc
from tests.streams import blobs

POINTS = blobs(1, 300).astype(np.float32).astype(float)
X, Y = POINTS.T
TABLES = [pd.DataFrame, pl.DataFrame, pa.table, pa.record_batch]


def events(*batches, **settings):
    model = sc.IncrementalKMedian(3, **settings)
    return [event for batch in batches for event in model.update(batch).events]


@pytest.mark.parametrize(
    "spelling",
    [
        POINTS.tolist(),
        POINTS.astype(np.float32),
        np.asfortranarray(POINTS),
        POINTS.astype(">f8"),
        np.repeat(POINTS, 2, axis=1)[:, ::2],
        pd.DataFrame(POINTS),
        *(table({"embedding": POINTS.tolist()}) for table in TABLES),
    ],
)
def test_every_spelling_gives_the_same_events(spelling):
    assert events(spelling) == events(POINTS)


@pytest.mark.parametrize("table", TABLES)
def test_later_tables_are_matched_by_name_also_after_a_restore(table):
    (model := sc.IncrementalKMedian(3)).update(table({"x": X[:100], "y": Y[:100]}))
    model, later = (
        sc.from_bytes(model.to_bytes()),
        table({"note": ["a"] * 200, "y": Y[100:], "x": X[100:]}),
    )
    assert model.update(later).events == [one for one in events(POINTS) if one.index >= 100]
    assert (model.predict(later) == model.predict(POINTS[100:])).all()
    with pytest.raises(ValueError, match="no column 'y'"):
        model.predict(table({"x": X, "z": Y}))


@pytest.mark.parametrize("table", TABLES)
def test_haversine_finds_its_two_columns(table):
    frame = table({"trip": np.arange(300), "Longitude": Y, "Latitude": X})
    assert events(frame, metric="haversine") == events(POINTS, metric="haversine")
    instance = sc.Instance.from_points(
        frame, None, "haversine", table({"lon": [2.0], "lat": [1.0]})
    )
    assert instance.candidates.tolist() == [[1, 2]]


@pytest.mark.parametrize("table", TABLES)
def test_a_bad_table_names_its_fault_and_binds_nothing(table):
    model = sc.IncrementalKMedian(3)
    with pytest.raises(ValueError, match="'city' does not hold numbers"):
        model.update(table({"x": [1.0], "city": ["Oslo"]}))
    with pytest.raises(ValueError, match="Row 1"):
        model.update(table({"x": [1.0, None], "y": [1, 2]}))
    assert model.to_bytes() == sc.IncrementalKMedian(3).to_bytes()
