"""Models answer as release 0.2.0 did. Never regenerate `pinned.json` from later code."""

import json
from pathlib import Path

import pytest

import streamclust as sc
from streamclust.online import state
from streamclust.online.parts import scores
from streamclust.online.stored.revisions import REVISIONS
from tests.online import pinned

RELEASED = json.loads(Path(__file__).with_name("pinned.json").read_text())


def test_every_case_has_an_answer_of_its_own():
    assert list(RELEASED) == list(pinned.CASES)
    assert len({hashed for hashed, *_ in RELEASED.values()}) == len(RELEASED)


@pytest.mark.parametrize("name", pinned.CASES)
def test_labels_events_and_descriptions_are_those_of_the_release(name, monkeypatch):
    monkeypatch.setattr(state, "LATEST", REVISIONS[2])
    monkeypatch.setattr(scores, "MOST_WORK_FOR_LATEST", float("inf"))
    answers = pinned.answer(name, lambda one: sc.from_bytes(one.to_bytes()))
    hashed, *sums = pinned.digest(answers)
    assert hashed == RELEASED[name][0]
    assert sums == pytest.approx(RELEASED[name][1:], rel=1e-6)
