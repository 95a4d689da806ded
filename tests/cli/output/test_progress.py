import logging
from types import SimpleNamespace

import numpy as np
import pytest

import streamclust as sc
from streamclust.cli.commands import run
from streamclust.cli.output import ticker
from streamclust.decoding.schema.layout import Request
from streamclust.engine.job import Job
from streamclust.engine.sources.source import Source
from tests.processes import wait_for


def test_a_long_solve_says_its_last_step_and_no_other(monkeypatch, caplog):
    monkeypatch.setattr(ticker, "FIRST_PAUSE_SECONDS", 0.01)
    monkeypatch.setattr(ticker, "LONGEST_PAUSE_SECONDS", 0.01)
    with caplog.at_level(logging.DEBUG, "streamclust"), ticker.solver_progress():
        sc.nested_medians(sc.Instance.from_points([[0], [1], [5]]), 2)
        wait_for(lambda: " s: refining the centres." in caplog.text)
    assert all(line.startswith("Still working after ") for line in caplog.messages)


class Scatter(Source):
    replayable = True

    async def read(self, inlet):
        feed = inlet.decoder.feed(self.name)
        for points in np.random.default_rng(0).random((4, 100, 2)):
            for batch in feed.push("".join(f"[{x}, {y}]\n" for x, y in points).encode()):
                await inlet.put(batch)
        for batch in feed.end():
            await inlet.put(batch)


@pytest.mark.parametrize(("price", "warnings"), [(1e-9, 1), (5.0, 0)])
def test_a_price_that_opens_a_cluster_for_each_point_gets_a_warning(
    price, warnings, monkeypatch, caplog
):
    monkeypatch.setattr(run, "MANY_CLUSTERS", 50)
    job = Job([Scatter()], sc.IncrementalFacilityLocation(price), Request())
    run.execute(job, SimpleNamespace(log_format="plain"))
    assert caplog.text.count("Raise it, or use --k") == warnings
