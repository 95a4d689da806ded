"""SciPy's sparse matrices and float32 arrays as points. They become float64 a block at a time."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamclust.errors import InputError
from streamclust.kernels.arrays import Floats, frozen
from streamclust.kernels.simd import LANES

BLOCK_VALUES = 1 << 21
CACHED_VALUES = 1 << 17  # A block of float32 points is used while it is still in the cache.
MAX_DENSE_VALUES = 250_000_000  # where all the rows must be held at once

HOW_TO_REDUCE = "Reduce the dimensions first, such as with sklearn.decomposition.TruncatedSVD."

Rows = Any  # a dense array of points, or a sparse matrix in CSR form


def is_sparse(points: Any) -> bool:
    # Whoever has a sparse matrix has imported SciPy, and nobody else should wait for that.
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(points))


def dense_blocks(points: Rows) -> Iterator[tuple[slice, Floats]]:
    """Yield consecutive rows with their points. A float64 array is one block."""
    count, width = points.shape
    if is_sparse(points):
        step = max(1, BLOCK_VALUES // width)
    elif points.dtype == np.float32:
        step = LANES * -(-count // (LANES * max(1, round(points.size / CACHED_VALUES))))
    else:
        yield slice(0, count), points
        return
    for start in range(0, count, step):
        rows = slice(start, min(start + step, count))
        block = points[rows].astype(np.float64)
        yield rows, frozen(block.toarray() if is_sparse(points) else block)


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
