from pathlib import Path

import pytest

from tests.decoding.reading import decoder

FOLDER = Path(__file__).parents[3] / "shared" / "data" / "as_published"


@pytest.mark.skipif(not FOLDER.is_dir(), reason="../shared/data is absent")
@pytest.mark.parametrize(
    ("name", "request_", "accepted", "rejected"),
    [
        ("inmet_stations.csv", {}, 571, 0),
        ("gvp_volcanoes.csv", {}, 1432, 0),
        (
            "meteorite_landings.csv",
            {"columns": ("reclat", "reclong"), "metric": "haversine"},
            38_401,
            7315,
        ),
        ("earthquakes_23k.csv", {"time": "Date"}, 23_412, 0),
        ("usgs_all_month.csv", {"weight": "mag"}, 10_837, 576),
        ("usgs_all_day.geojson", {}, 146, 0),
        ("us_zips.jsonl", {"columns": ("loc",), "weight": "pop"}, 29_470, 0),
        ("uber_raw_sample.csv", {"time": "Date/Time"}, 2000, 0),
    ],
)
def test_a_published_file_gives_its_counts(name, request_, accepted, rejected):
    batches = list(decoder(**request_).file(FOLDER / name))
    assert sum(len(batch.points) for batch in batches) == accepted
    assert sum(len(batch.rejects) for batch in batches) == rejected
