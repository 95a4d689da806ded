import json
import pickle

import streamclust as sc
from streamclust.online.model import internal

COMPOSED, APART = "Z\u00fcrich", "Zu\u0308rich"


def keyed(**limits):
    return sc.Keyed(sc.IncrementalKMedian(k=2), **limits)


def released(monkeypatch, keys):
    """Return a model that took these keys as release 0.1.0 did, saved and opened again."""
    with monkeypatch.context() as patch:
        patch.setattr("streamclust.online.keys.spelling.composed", str)
        model = keyed()
        model.update([[n, n] for n in range(len(keys))], keys)
        data = model.to_bytes()
    return sc.from_bytes(data)


def test_keys_that_differ_in_form_are_one_key():
    mixed, plain = keyed(max_keys=2), keyed(max_keys=2)
    points = [[0, 0], [1, 1], [5, 5], [9, 9]]
    step = mixed.update(points, [APART, "Bern", COMPOSED, APART])
    assert step.events == plain.update(points, [COMPOSED, "Bern", COMPOSED, COMPOSED]).events
    assert mixed.to_bytes() == plain.to_bytes()
    assert mixed[APART].points == 3


def test_an_old_key_keeps_its_spelling_and_takes_both_forms(monkeypatch):
    model = pickle.loads(pickle.dumps(released(monkeypatch, [APART])))
    step = model.update([[7, 7]], [COMPOSED])
    assert {event.key for event in step.events} == {APART}
    assert (list(model), model[COMPOSED].points) == ([APART], 2)


def test_old_twins_both_open_and_merging_joins_them(monkeypatch):
    model = released(monkeypatch, [APART, COMPOSED, APART])
    assert (model[APART].points, model[COMPOSED].points) == (2, 1)
    merged = sc.merge([model])
    assert (list(merged), internal(merged).state.points) == ([COMPOSED], 3)


async def test_labels_and_conditions_know_both_forms(tmp_path):
    source, labels = tmp_path / "in.csv", tmp_path / "labels.jsonl"
    source.write_text("city,x,y\n" + f"{APART},1,2\n{COMPOSED},3,4\nBern,5,6\n" * 50)
    model = keyed()
    await sc.run(str(source), model, key="city", labels=str(labels), where=f"city={APART}")
    keys = [json.loads(line)["key"] for line in labels.read_text().splitlines()]
    assert keys == [COMPOSED] * 100
