"""The check on sites that a caller names by their numbers."""

import numpy as np
from numpy.typing import ArrayLike

from streamclust.errors import SettingsError
from streamclust.kernels.arrays import Ints


def site_numbers(name: str, given: ArrayLike, sites: int) -> Ints:
    wanted = f"{name} must list one or more whole numbers from 0 to {sites - 1}"
    try:
        numbers = np.asarray(given)
    except ValueError:
        raise SettingsError(f"{wanted}.") from None
    if numbers.ndim != 1 or not len(numbers) or numbers.dtype.kind not in "iu":
        raise SettingsError(f"{wanted}.")
    if (outside := (numbers < 0) | (numbers >= sites)).any():
        raise SettingsError(f"{wanted}, not {numbers[outside][0]}.")
    if len(np.unique(numbers)) < len(numbers):
        raise SettingsError(f"{name} names a site twice.")
    return numbers.astype(np.int64)
