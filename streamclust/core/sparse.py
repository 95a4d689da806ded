"""SciPy's sparse matrices as points. They are made dense a block of rows at a time."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamclust.errors import InputError
from streamclust.kernels.arrays import Floats, frozen

BLOCK_VALUES = 1 << 21
MAX_DENSE_VALUES = 250_000_000  # where all the rows must be held at once

HOW_TO_REDUCE = "Reduce the dimensions first, such as with sklearn.decomposition.TruncatedSVD."

Rows = Any  # a dense array of points, or a sparse matrix in CSR form


def is_sparse(points: Any) -> bool:
    # Whoever has a sparse matrix has imported SciPy, and nobody else should wait for that.
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(points))


def dense_blocks(points: Rows) -> Iterator[tuple[slice, Floats]]:
    """Yield consecutive rows with their points. A dense array is one block."""
    if not is_sparse(points):
        yield slice(0, len(points)), points
        return
    step = max(1, BLOCK_VALUES // points.shape[1])
    for start in range(0, points.shape[0], step):
        rows = slice(start, min(start + step, points.shape[0]))
        yield rows, frozen(points[rows].astype(np.float64).toarray())


def dense_copy(points: Rows) -> Floats:
    """Return all the points in a new array."""
    count, width = points.shape
    if is_sparse(points) and count * width > MAX_DENSE_VALUES:
        raise InputError(
            f"An instance holds its points densely, and {count:,} x {width:,} is more than "
            f"{MAX_DENSE_VALUES:,} numbers. {HOW_TO_REDUCE} Or give them to a model's update, "
            "and use its summary()."
        )
    copy = np.empty((count, width))
    for rows, block in dense_blocks(points):
        copy[rows] = block
    return frozen(copy)
