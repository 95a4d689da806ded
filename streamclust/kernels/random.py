"""Random numbers that are a function of the seed and a count, so a restart needs no generator."""

import numpy as np

from streamclust.kernels.jit import step


@step
def uniform(seed: int, count: int) -> float:
    """Return the number in [0, 1) at position `count` of the seed's SplitMix64 sequence."""
    bits = mix(mix(np.uint64(seed)) + np.uint64(count + 1) * np.uint64(0x9E3779B97F4A7C15))
    return float(bits >> np.uint64(11)) / 2.0**53


@step
def mix(bits: np.uint64) -> np.uint64:
    """Return bits that each depend on all of these."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
