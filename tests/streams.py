"""Seeded streams, and independent ways to judge what a model made of them."""

import gzip
import itertools
import json

import numpy as np
from scipy.spatial.distance import cdist

METRICS = ["euclidean", "manhattan", "haversine", "cosine", "sqeuclidean"]


def blobs(seed, count, width=2, centers=6):
    """Points around a few centres, some of which only come late. All are valid on the globe."""
    random = np.random.default_rng(seed)
    means = random.uniform(-60, 60, (centers, width))
    available = np.linspace(2, centers, count).round().astype(int)
    return means[random.integers(0, available)] + random.normal(0, 3, (count, width))


def distances(a, b, metric):
    a, b = np.atleast_2d(a), np.atleast_2d(b)
    if metric == "haversine":
        (lat1, lon1), (lat2, lon2) = np.radians(a).T[:, :, None], np.radians(b).T[:, None, :]
        half = np.sin((lat1 - lat2) / 2) ** 2
        half = half + np.cos(lat1) * np.cos(lat2) * np.sin((lon1 - lon2) / 2) ** 2
        return 2 * 6371.0088 * np.arcsin(np.sqrt(np.minimum(half, 1)))
    if metric == "cosine":
        a, b = (v / np.linalg.norm(v, axis=1, keepdims=True) for v in (a, b))
        return 2 * np.arctan2(cdist(a, b), cdist(a, -b))
    return cdist(a, b, "cityblock" if metric == "manhattan" else metric)


def feed(model, points, size, weights=None):
    """Return the labels and events of feeding the points in batches."""
    steps = [
        model.update(points[at : at + size], None if weights is None else weights[at : at + size])
        for at in range(0, len(points), size)
    ]
    labels = np.concatenate([step.labels for step in steps])
    return labels, [event for step in steps for event in step.events]


def held_cost(model, points, labels, metric="euclidean"):
    """Charge each point to the cluster that holds it now."""
    clusters = model.clusters()
    held = np.searchsorted(clusters.ids, model.resolve(labels))
    return distances(points, clusters.centers, metric)[np.arange(len(points)), held].sum()


def best_cost(costs, k):
    """The k-median optimum of a customers x facilities matrix, by trying every set."""
    sets = np.array(list(itertools.combinations(range(costs.shape[1]), k)))
    return costs[:, sets].min(axis=2).sum(axis=0).min()


class Consumer:
    """Keeps clusters from event dictionaries alone, and checks the contract on the way."""

    def __init__(self, cap=None):
        self.centers, self.used, self.seq, self.cap = {}, set(), 0, cap
        self.index, self.closed = -1, True

    def apply(self, event):
        assert event["seq"] == self.seq
        assert event["index"] > self.index if self.closed else event["index"] == self.index
        self.seq, self.index, self.closed = self.seq + 1, event["index"], event["last"]
        if event["type"] == "open":
            assert event["cluster"] not in self.used
            self.used.add(event["cluster"])
            self.centers[event["cluster"]] = event["center"]
        elif event["type"] == "merge":
            del self.centers[event["cluster"]]
            assert event["into"] in self.centers
        elif event["type"] == "move":
            assert self.centers[event["cluster"]] != event["center"]
            self.centers[event["cluster"]] = event["center"]
        elif event["type"] == "close":
            del self.centers[event["cluster"]]
        assert not (event["last"] and self.cap and len(self.centers) > self.cap)


def write_csv(path, points, header="x,y"):
    """Write points so that they read back exactly."""
    text = "".join(",".join(map(repr, point)) + "\n" for point in points.tolist())
    data = (header + "\n" + text).encode()
    path.write_bytes(gzip.compress(data) if path.suffix == ".gz" else data)
    return path


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def events_of(model, points, **columns):
    """The events of one plain `update`, which every way through the engine must match."""
    return [event.to_dict() for event in model.update(points, **columns).events]
