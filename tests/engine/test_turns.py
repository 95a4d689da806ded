import numpy as np

import streamclust as sc
from streamclust.engine import turns
from streamclust.engine.log.segments import read_log


def test_a_batch_with_many_events_is_taken_in_parts_with_the_same_result(tmp_path):
    random, count = np.random.default_rng(0), 3 * turns.EVENTS_PER_TURN
    points, keys = random.integers(1000, size=(count, 2)), random.integers(3000, size=count)
    rows = [f"{x},{y},k{key}\n" for (x, y), key in zip(points, keys, strict=True)]
    rows.insert(5000, "1,oops,k1\n")
    (tmp_path / "p.csv").write_text("x,y,who\n" + "".join(rows))
    steps = []
    for _ in range(2):  # The second run finds nothing new.
        model = sc.Keyed(sc.IncrementalKMedian(2))
        report = sc.run_sync(
            tmp_path / "p.csv", model, key="who", state=tmp_path / "s", labels=tmp_path / "l.csv"
        )
        steps.append((report.accepted, report.rejected))
    assert steps == [(count, 1), (0, 0)]
    written = np.loadtxt(tmp_path / "l.csv", int, delimiter=",", skiprows=1, usecols=(0, 1))
    assert (written[:, 0] == np.delete(np.arange(count + 1), 5000)).all()
    assert (written[:, 1] == sc.Keyed(sc.IncrementalKMedian(2)).update(points, keys).labels).all()
    frames = len(list(read_log(tmp_path / "s" / "events", 0)))
    assert frames >= 3
