"""The compiled peers: scikit-learn's MiniBatchKMeans, BETULA followed by k-means, and faiss."""

import importlib

import betulars
import numpy as np
from sklearn.cluster import KMeans, MiniBatchKMeans

from replay.benchmark.feeding import BATCH_POINTS, batches
from streamclust.kernels.arrays import Floats, Singles

BETULA_LEAVES = 1000


def minibatch_centers(points: Floats, k: int, seed: int) -> Floats:
    """Make one pass of `partial_fit`, in the batches that streamclust gets."""
    model = MiniBatchKMeans(k, batch_size=BATCH_POINTS, random_state=seed)
    for batch in batches(points):
        model.partial_fit(batch)
    return np.asarray(model.cluster_centers_)


def betula_tree(points: Floats) -> betulars.Betula:
    return betulars.Betula(points, maxleaves=BETULA_LEAVES)


def betula_centers(tree: betulars.Betula, k: int, seed: int) -> Floats:
    """Take the best of ten k-means runs on the leaves, each weighted by its number of points."""
    leaves = tree.leaf_clusters
    model = KMeans(min(k, len(leaves)), n_init=10, random_state=seed)
    model.fit([leaf.centroid for leaf in leaves], sample_weight=[leaf.size for leaf in leaves])
    return np.asarray(model.cluster_centers_)


def faiss_labels(points: Singles, k: int) -> object:
    """Train on a sample, with faiss's defaults, and then label every point. It is no stream."""
    model = importlib.import_module("faiss").Kmeans(
        points.shape[1], k, seed=0, min_points_per_centroid=1
    )
    model.train(points)
    return model.index.search(points, 1)[1]
