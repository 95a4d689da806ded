import numpy as np
import pytest
from river import datasets

import streamclust as sc
from tests.streams import events_of, json_lines


async def test_the_demo_resumes_to_the_same_clusters(tmp_path):
    whole, resumed = (sc.IncrementalKMedian(4, metric="haversine") for _ in range(2))
    await sc.run("demo://city?points=9000", whole)
    await sc.run("demo://city?points=4321", resumed, state=tmp_path)
    report = await sc.run("demo://city?points=9000", resumed, state=tmp_path)
    assert report.accepted == 9000 - 4321
    assert resumed.to_bytes() == whole.to_bytes()


def test_a_river_data_set_gives_its_features(cli):
    points = np.array([list(features.values()) for features, _ in datasets.Bananas()])
    result = cli("run", "river://bananas", "--k", 3)
    assert json_lines(result.out) == events_of(sc.IncrementalKMedian(3), points)


def test_a_generator_is_found_in_the_current_folder(cli, tmp_path):
    (tmp_path / "own_feed.py").write_text("def points():\n    yield [1, 2]\n    yield [3, 4]\n")
    result = cli("run", "python://own_feed:points", "--k", 3)
    assert [event["center"] for event in json_lines(result.out)] == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("url", "hint"),
    [
        ("river://Nothing", "Bananas"),
        ("demo://town", "demo://city"),
        ("demo://city?point=5", "points"),
        ("python://no_such_module:points", "no_such_module"),
        ("tcp://127.0.0.1", "port"),
    ],
)
def test_a_wrong_url_gets_a_hint(cli, url, hint):
    result = cli("run", url, "--k", 3)
    assert result.status == 2
    assert hint in result.err
