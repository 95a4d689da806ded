import runpy
from pathlib import Path

import pytest

from streamclust.engine.state.checkpoints import read_state


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(name):
        runpy.run_path(str(Path(__file__).parents[1] / "examples" / name), run_name="__main__")
        return capsys.readouterr().out.splitlines()

    return run


def test_the_live_feed_finds_the_three_places(example):
    places = [line.removeprefix("Send a van to ") for line in example("live_feed.py")[-3:]]
    assert places == ["59.33, 18.06.", "59.37, 18.00.", "59.65, 17.92."]


def test_the_table_holds_the_clusters_also_after_a_second_run(example, tmp_path):
    first = example("sqlite_table.py")
    live = read_state(tmp_path / "city").model.clusters()
    rows = zip(live.ids, live.centers.tolist(), strict=True)
    assert first == example("sqlite_table.py") == [f"{id_} {lat} {lon}" for id_, (lat, lon) in rows]


def test_each_theme_is_one_topic_and_the_late_one_is_announced(example):
    lines = example("topics.py")
    assert [line.split()[-1] for line in lines[:-3]] == ["0.", "0.", "6."]
    assert len({word for line in lines[-3:] for word in line.split(": ")[1].split()}) == 15
