"""Counts over time as JSON or as a table, for the command and the server."""

import numpy as np
import orjson
import pyarrow as pa

from streamclust.decoding.values import arrow_arrays
from streamclust.engine.sinks.delivery import time_texts
from streamclust.kernels.arrays import Floats, Ints, Times


def counts_json(starts: Times, ids: Ints, weights: Floats) -> bytes:
    document = {
        "starts": time_texts(starts).to_pylist(),
        "ids": ids.tolist(),
        "weights": np.ascontiguousarray(weights) if weights.size else weights.tolist(),
    }
    return orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE)


def counts_table(starts: Times, ids: Ints, weights: Floats, as_text: bool) -> pa.Table:
    """Return a row for each period and cluster. The starts are ISO text, or timestamps in UTC."""
    times = np.repeat(starts, len(ids))
    stamps = arrow_arrays.integers(times.view(np.int64)).view(pa.timestamp("us", "UTC"))
    return pa.table(
        {
            "start": time_texts(times) if as_text else stamps,
            "cluster": arrow_arrays.integers(np.tile(ids, len(starts))),
            "weight": arrow_arrays.doubles(weights.ravel()),
        }
    )
