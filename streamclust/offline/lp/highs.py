"""The one way to HiGHS, whose answers are checked before anything rests on them.

HiGHS meets a constraint only within a tolerance, which is too coarse for weights that differ in
their eighth digit. So it is given such *loads* with some slack. An answer that overloads one is
excluded by a new constraint, which every true answer meets, and HiGHS is asked again. Its presolve
can take a feasible program for an infeasible one, so that verdict is confirmed without it.
"""

import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from typing import Any, NamedTuple, TypeVar

import numpy as np

from streamclust.errors import SettingsError
from streamclust.kernels.arrays import Floats, Mask

LOAD_SLACK = 1e-5  # of a load's largest term. It is ten times the tolerance of HiGHS.
ROUNDING = 1e-12  # of the sum of a load's terms
MAX_ROUNDS = 200
THREAD_NAME = "streamclust-highs"

_OPTIMAL, _INFEASIBLE = 0, 2

T = TypeVar("T")
Rows = tuple[Any, Any, Any]  # a matrix, and the least and the most of its product with the answer


class Program(NamedTuple):
    """Minimise `prices @ x` over shares x from 0 to `most`, of which some must be 0 or 1."""

    prices: Floats
    rows: Sequence[Rows]  # whose terms are about 1
    is_whole: Mask
    loads: Sequence[tuple[Any, Any]] = ()  # matrices in any unit, each with its upper limits
    most: Floats | float = 1.0
    accepts: Callable[[Floats], bool] | None = None  # the exact test of loads that can be split


class Result(NamedTuple):
    """An answer, or None if none was found, and a lower bound on the cost of any."""

    shares: Floats | None
    bound: float


def solve(program: Program, gap: float = 0.0, max_nodes: int | None = None) -> Result:
    """Without `max_nodes`, an answer is within `gap` of the optimum, or there is none."""
    from scipy import sparse

    loads = [(sparse.csr_array(matrix), limits) for matrix, limits in program.loads]
    rows = [*program.rows, *(_with_slack(*load, program.is_whole) for load in loads)]
    bound = 0.0
    for _ in range(MAX_ROUNDS):
        found = _ask(program, rows, {"mip_rel_gap": gap, "node_limit": max_nodes})
        if found.status not in (_OPTIMAL, _INFEASIBLE) and not max_nodes:
            raise SettingsError(f"HiGHS found no optimum: {found.message}")
        bound = found.mip_dual_bound or bound
        if found.x is None:
            return Result(None, bound)
        shares = np.where(program.is_whole, found.x.round(), found.x.clip(0.0, 1.0))
        cuts = [cut for load in loads for cut in _cut_overloads(*load, shares, program.is_whole)]
        if not cuts and program.accepts and not program.accepts(shares):
            signs = np.where(shares > 0, 1.0, -1.0) * program.is_whole
            cuts = [(signs[None], -np.inf, (signs > 0).sum() - 1)]
        if not cuts:
            return Result(shares, bound)
        rows += cuts
    if max_nodes:
        return Result(None, bound)
    raise SettingsError(
        "No optimum can be proven: too many choices miss a limit by under a hundred-thousandth of "
        "it. Round the weights, or change the limit a little."
    )


def interruptible(work: Callable[[], T]) -> T:
    """Wait for a call of HiGHS, which heeds no signal, so that Ctrl-C ends the wait."""
    done: Future[T] = Future()

    def run() -> None:
        try:
            done.set_result(work())
        except BaseException as error:
            done.set_exception(error)

    threading.Thread(target=run, name=THREAD_NAME, daemon=True).start()
    while not wait([done], timeout=0.1).done:  # A signal may have gone to another thread.
        continue
    return done.result()


def _ask(program: Program, rows: list[Rows], options: dict[str, Any]) -> Any:
    from scipy import optimize

    given = {"constraints": rows, "integrality": program.is_whole, "bounds": (0, program.most)}
    for presolve in (True, False):
        how = options | {"presolve": presolve}
        found = interruptible(
            functools.partial(optimize.milp, program.prices, **given, options=how)
        )
        if found.x is not None:
            break
    return found


def _with_slack(matrix: Any, limits: Any, is_whole: Mask) -> Rows:
    """Scale each row to terms of at most 1. Only rows of whole shares can be cut, and get slack."""
    from scipy import sparse

    largest = abs(matrix).max(axis=1).toarray().ravel()
    units = np.where(largest > 0, largest, 1.0)
    slack = LOAD_SLACK * (abs(matrix) @ ~is_whole == 0)
    return sparse.diags(1 / units) @ matrix, -np.inf, limits / units + slack


def _cut_overloads(matrix: Any, limits: Any, shares: Floats, is_whole: Mask) -> Iterator[Rows]:
    """Yield for each overload that the shares which cause it may not all be as they are."""
    excess = matrix @ shares - limits - ROUNDING * (abs(matrix) @ shares)
    for row in np.flatnonzero((excess > 0) & (abs(matrix) @ ~is_whole == 0)):
        terms = matrix[[row]].toarray().ravel()
        is_cause = np.where(shares > 0, terms > 0, terms < 0)
        # Any other term that is as large as the largest of them could take its place.
        is_like = (terms > 0) & (terms >= np.abs(terms[is_cause]).max(initial=0.0))
        signs = np.sign(terms) * (is_cause | is_like)
        yield signs[None], -np.inf, (is_cause & (terms > 0)).sum() - 1
