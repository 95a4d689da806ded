"""A 64-bit hash of each text in a column. States store these, so the function must never change."""

import hashlib

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streamclust.decoding.batch import Hashes
from streamclust.decoding.values import arrow_arrays
from streamclust.kernels.arrays import frozen
from streamclust.kernels.jit import inline, kernel

_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_TOP_BIT = np.uint64(1 << 63)  # It is always set, so that 0 can mean no hash.


def hash_texts(texts: pa.StringArray, scope: str) -> Hashes:
    """Hash each text. The same text has unrelated hashes in two scopes."""
    seed = np.uint64(int.from_bytes(hashlib.sha256(scope.encode(errors="replace")).digest()[:8]))
    hashes = np.empty(len(texts), np.uint64)
    data = np.frombuffer(texts.buffers()[2] or b"", np.uint8)
    _hash_texts(frozen(data), frozen(arrow_arrays.offsets(texts)), seed, hashes)
    return hashes


@kernel
def _hash_texts(
    data: NDArray[np.uint8], offsets: NDArray[np.int32], seed: np.uint64, hashes: Hashes
) -> None:
    for row in range(len(hashes)):
        start, stop = offsets[row], offsets[row + 1]
        state = _mix(seed + np.uint64(stop - start))
        for first in range(start, stop, 8):
            word = np.uint64(0)
            for at in range(first, min(first + 8, stop)):
                word = word << np.uint64(8) | np.uint64(data[at])
            state = _mix(state ^ word)
        hashes[row] = state | _TOP_BIT


@inline
def _mix(value: np.uint64) -> np.uint64:
    """The finalizer of SplitMix64: each bit of the input flips about half of the output."""
    value = (value ^ value >> np.uint64(30)) * _FIRST
    value = (value ^ value >> np.uint64(27)) * _SECOND
    return value ^ value >> np.uint64(31)
