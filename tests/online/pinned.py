"""A grid of models and generated streams, and a small digest of what each model answers.

`pinned.json` holds the digests of release 0.2.0. This file uses only the public API, so any release
can run it: `PYTHONPATH=<release>:<release>/connectors python tests/online/pinned.py`.

Labels, ids and counts are hashed. Floats may differ in their last bits between processors, so they
are summed. With `--exact` they are hashed too, to compare two versions on one machine.
"""

import datetime
import hashlib
import json
import sys
import tempfile
from pathlib import Path

import numpy as np

import streamclust as sc

HOUR = datetime.timedelta(hours=1)
BUILT = [[0.0, 0.0], [20.0, 20.0]]
PARTS = 4  # of a stream. The settings may change between two.

OPERATORS = {
    "k-median": (sc.IncrementalKMedian, {"k": 6}),
    "cap of k": (sc.IncrementalKMedian, {"k": 6, "max_clusters": 6}),
    "cap below 2k": (sc.IncrementalKMedian, {"k": 6, "max_clusters": 8, "bidder": "randomized"}),
    "facilities": (sc.IncrementalFacilityLocation, {"facility_cost": 900.0}),
    "tracker": (sc.TrackingKMedian, {"k": 6}),
}
VARIANTS = {
    "plain": {},
    "outliers": {"outliers": 0.02},
    "built": {"built": BUILT},
    "haversine": {"metric": "haversine", "cost_scale": 100},
    "manhattan": {"metric": "manhattan", "width": 5},
    "cosine": {"metric": "cosine", "width": 16, "cost_scale": 0.02},
    "128 dimensions": {"width": 128, "count": 3000, "cost_scale": 5},
    "half-life in points": {"half_life": 400},
    "half-life in time": {"half_life": HOUR},
    "everything": {"half_life": HOUR, "outliers": 0.02, "built": BUILT},
    "retuned": {"retunes": [(2, None), (0.5, 500), (1, None)]},
    "retuned with a half-life": {"half_life": 300, "retunes": [(0.5, HOUR), (2, 2 * HOUR)]},
    "keys": {"keys": 7, "summary_size": "auto"},
    "keys with a half-life": {"keys": 4, "half_life": HOUR},
    "keys, retuned": {"keys": 4, "retunes": [(2, None), (1, 500)]},
    "shards": {"shards": 2},
    "shards with a half-life": {"shards": 2, "half_life": 8 * HOUR, "outliers": 0.02},
    "merged": {"merged": True, "half_life": HOUR},
}
CASES = {
    f"{operator}: {variant}": (kind, settings | changes)
    for operator, (kind, settings) in OPERATORS.items()
    for variant, changes in VARIANTS.items()
}
_PAPER = {"preset": "paper", "summary_size": "auto", "count": 1200}
CASES |= {
    "k-median: many clusters": (sc.IncrementalKMedian, {"k": 150, "summary_size": "auto"}),
    "k-median: all built": (sc.IncrementalKMedian, {"k": 2, "max_clusters": 2, "built": BUILT}),
    "tracker: all built": (sc.TrackingKMedian, {"k": 3, "built": [*BUILT, [-9.0, 9.0]]}),
    "paper: facilities": (sc.IncrementalFacilityLocation, _PAPER | {"facility_cost": 20.0}),
    "paper: k-median": (sc.IncrementalKMedian, _PAPER | {"k": 2}),
    "paper: gathering": (sc.IncrementalKMedian, _PAPER | {"k": 2, "max_points": 2000}),
    "paper: keys": (sc.IncrementalKMedian, _PAPER | {"k": 2, "keys": 3}),
}


def make_stream(count, width, keys):
    """Hot spots that come and go, with noise, weights of 0, a silence and some wrong times."""
    random = np.random.RandomState(count + width)  # NumPy never changes this generator.
    means = random.uniform(-50, 50, (12, width))
    points = means[np.arange(count) * 7 // count + random.randint(0, 6, count)]
    points = points + random.uniform(-4, 4, (count, width)) + random.uniform(-4, 4, (count, width))
    points[50::97] = random.uniform(-85, 85, points[50::97].shape)
    seconds = np.arange(count) * 9 + (np.arange(count) > 0.8 * count) * 12 * 3600
    seconds[700::1500] -= 10**7
    seconds[900::1500] += 10**7
    times = np.datetime64("2026-01-01", "s") + seconds
    names = np.minimum(random.geometric(0.45, count), keys or 1).astype(str)
    names[: count // 20] = "early"
    return points, random.choice([0.0, 1.0, 1.0, 1.0, 2.5], count), times, names


class Answers:
    """Collects values, and keeps those that must be equal apart from the floats."""

    def __init__(self):
        self.whole, self.exact, self.sums = hashlib.sha256(), hashlib.sha256(), {}

    def add(self, name, values):
        values = np.asarray(values)
        data = name.encode() + repr(values.tolist()).encode()
        self.exact.update(data)
        if values.dtype.kind == "f":
            sizes = np.abs(np.nan_to_num(values, posinf=0.0)).ravel()
            self.sums[name] = self.sums.get(name, 0.0) + float(sizes.sum())
        else:
            self.whole.update(data)

    def add_events(self, events):
        for event in events:
            for name, value in sorted(event.to_dict().items()):
                self.add(f"event {name}", value)

    def add_model(self, model, probes):
        for one in [model[key] for key in model] if isinstance(model, sc.Keyed) else [model]:
            about = one.describe()
            for name in ("ids", "centers", "weights", "served", "radii", "opened", "last_seen"):
                self.add(name, getattr(about, name))
            self.add("exemplars", [index for each in about.exemplars for index in each])
            self.add("summary", one.summary().weights)
            self.add("scores", one.score(probes))


def retune(model, settings, factor, half_life):
    name = "k" if "k" in settings else "facility_cost"
    value = int(settings["k"] * factor) if name == "k" else settings[name] / factor
    model.retune(**{name: value}, half_life=half_life)


def run_shards(model, shards, points, weights, times):
    events = []
    with tempfile.TemporaryDirectory() as folder:
        rows = zip(points.tolist(), weights.tolist(), times.astype(str), strict=True)
        lines = [f"{x!r},{y!r},{weight},{time}\n" for (x, y), weight, time in rows]
        (path := Path(folder, "points.csv")).write_text("x,y,w,t\n" + "".join(lines))
        options = {"columns": ["x", "y"], "weight": "w", "time": "t", "shards": shards}
        sc.run_sync(path, model, [events.append], **options)
    return events


def answer(name, between_parts=lambda model: model):
    """Run one case. `between_parts` may swap the model for an equal one."""
    kind, settings = CASES[name]
    settings, answers = {"summary_size": 128, "seed": 3} | settings, Answers()
    keys, shards, is_merged = (settings.pop(word, None) for word in ("keys", "shards", "merged"))
    retunes, cost_scale = iter(settings.pop("retunes", ())), settings.pop("cost_scale", 1)
    count, width = settings.pop("count", 6000), settings.pop("width", 2)
    points, weights, times, names = make_stream(count, width, keys)
    if "facility_cost" in settings:
        settings["facility_cost"] *= cost_scale
    model, others = sc.Keyed(kind(**settings)) if keys else kind(**settings), []
    if shards:
        answers.add_events(run_shards(model, shards, points, weights, times))
    for part, rows in enumerate(np.array_split(np.arange(count), PARTS) if not shards else ()):
        by_key = {"keys": names[rows]} if keys else {}
        columns = {"weights": weights[rows], "times": times[rows], "scores": part % 2 == 1}
        step = model.update(points[rows], **by_key, **columns)
        answers.add("labels", step.labels)
        answers.add("distances", step.distances)
        answers.add("scores", step.scores if part % 2 else [])
        answers.add_events(step.events)
        if change := next(retunes, None):
            retune(model, settings, *change)
        if is_merged and part == 1:
            model, others = kind(**settings), [model]
        model = between_parts(model)
    answers.add_model(sc.merge([model, *others]) if is_merged else model, points[:20])
    return answers


def digest(answers):
    sums = [float(f"{answers.sums[name]:.10g}") for name in sorted(answers.sums)]
    return [answers.whole.hexdigest()[:16], *sums]


if __name__ == "__main__":
    is_exact = "--exact" in sys.argv
    found = {name: answer(name) for name in CASES}
    values = {
        name: each.exact.hexdigest() if is_exact else digest(each) for name, each in found.items()
    }
    print("{", ",\n".join(f'"{name}": {json.dumps(values[name])}' for name in CASES), "}", sep="\n")
