"""SciPy's sparse matrices as points. They are made dense a block of rows at a time."""

import sys
from typing import Any


def is_sparse(points: Any) -> bool:
    # Whoever has a sparse matrix has imported SciPy, and nobody else should wait for that.
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(points))
