"""Pickles that a release made load in this one, and carry on."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import streamclust as sc
from replay.formats import pickles

FOLDERS = sorted((Path(__file__).parents[2] / "replay" / "formats").glob("*/pickles"))

pytestmark = [
    pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.parent.name),
    pytest.mark.filterwarnings("ignore:Trying to unpickle estimator"),
]


def loaded(folder, name):
    return pickle.loads((folder / f"{name}.pickle").read_bytes())


def assert_holds(now, stored):
    """A later release may add fields. Every stored one keeps its value."""
    if isinstance(stored, dict):
        for name, value in stored.items():
            assert_holds(now[name], value)
    elif isinstance(stored, list):
        for pair in zip(now, stored, strict=True):
            assert_holds(*pair)
    else:
        assert now == (pytest.approx(stored, rel=1e-12) if isinstance(stored, float) else stored)


def test_every_pickle_shows_what_it_showed_when_it_was_made(folder):
    stored = json.loads((folder / "facts.json").read_text())
    assert stored.keys() == {path.stem for path in folder.glob("*.pickle")}
    for name, facts in stored.items():
        assert_holds(pickles.facts(loaded(folder, name)), facts)
        assert_holds(pickles.facts(pickle.loads(pickle.dumps(loaded(folder, name)))), facts)


@pytest.mark.parametrize("name", pickles.models())
def test_a_pickled_model_carries_on(folder, name):
    model, before = pickles.feed(loaded(folder, name), seed=1), loaded(folder, name)
    assert pickles.facts(model) != pickles.facts(before)
    if isinstance(model, sc.Model | sc.Keyed):
        assert model.points == 2 * pickles.COUNT
        twin = pickles.feed(sc.from_bytes(before.to_bytes()), seed=1)
        assert twin.to_bytes() == model.to_bytes()


def test_pickled_instances_and_results_still_answer(folder):
    instance, best = loaded(folder, "instance"), loaded(folder, "solution")
    assert sc.medians(instance, 3, exact=True).cost == pytest.approx(best.cost)
    assert sc.medians(loaded(folder, "summary"), 20).cost == pytest.approx(0, abs=1e-9)
    assert len(sc.facility_location(loaded(folder, "matrix")).indices)
    tree = loaded(folder, "hierarchy")
    distances = np.linalg.norm(instance.points - tree.centers[tree.cut(2)], axis=1)
    assert distances.sum() == pytest.approx(tree.costs[1])
    assert loaded(folder, "batch").part(1, 3).points.tolist() == [[9, 9]]
