"""Which of the theorems' conditions an instance meets, and so which ratio a result may claim."""

import numpy as np
from numpy.typing import ArrayLike

from streamclust.errors import SettingsError
from streamclust.kernels.arrays import Floats, Ints
from streamclust.offline.problem import Problem

MAX_CHECKED_TRIPLES = 1_000_000_000  # a matrix's entries, times its shorter side
MAX_RELAXATION = 300.0  # e times this is still a growth that a bidder takes
ROUNDING = 1e-9


def is_summary(problem: Problem) -> bool:
    """Say whether customers stand for several points each, whose own costs no theorem covers."""
    return problem.uses_summary or bool(problem.all_points and problem.all_points.variance.any())


def relaxation_of(problem: Problem) -> float | None:
    """Return λ, the factor by which a cost may exceed a detour of three steps, if it is known."""
    matrix = problem.instance.costs
    if matrix is None:
        return problem.three_step_factor
    if matrix.size * min(matrix.shape) > MAX_CHECKED_TRIPLES:
        return None
    detours = _detours(matrix) if len(matrix) <= matrix.shape[1] else _detours(matrix.T).T
    if (matrix > MAX_RELAXATION * detours).any():
        return None
    longer = matrix > (1 + ROUNDING) * detours
    return float((matrix[longer] / detours[longer]).max(initial=1.0))


def base_ratio(
    problem: Problem, exact: bool, relaxation: float | None, local: float = 5.0
) -> float | None:
    """Return c, the base solutions' ratio. `local` is that of a local optimum in a metric."""
    if is_summary(problem):
        return None
    return 1.0 if exact else local if relaxation == 1 else None


def product(first: float | None, second: float | None) -> float | None:
    return None if first is None or second is None else first * second


def _detours(matrix: Floats) -> Floats:
    matrix = np.ascontiguousarray(matrix)
    between_rows = ((matrix + row).min(axis=1) for row in matrix)
    return np.array([(matrix + steps[:, None]).min(axis=0) for steps in between_rows])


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
