"""The compiled peers: scikit-learn's MiniBatchKMeans, and BETULA followed by k-means."""

import betulars
import numpy as np
from sklearn.cluster import KMeans, MiniBatchKMeans

from replay.benchmark.feeding import BATCH_POINTS, batches
from streamclust.kernels.arrays import Floats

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
