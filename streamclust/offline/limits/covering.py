"""The fewest sites that reach every customer, or all but some weight."""

import math

import numpy as np

from streamclust.kernels.arrays import Floats, Ints, Mask
from streamclust.offline.lp import highs

MAX_PAIRS = 300_000  # that are within reach, in one call of HiGHS
MAX_NODES = 200  # A limit on time would make the answer depend on the machine.
NEW_CUSTOMERS, MAX_ROUNDS = 60, 12


def find_cover(
    reaches: Mask, weights: Floats | None = None, budget: float = 0.0, enough: int = 0
) -> tuple[Ints, int]:
    """Return few sites that leave at most `budget` unreached, and a lower bound on how few can.

    `reaches` is sites x customers, and such sites must exist. `enough` of them end the search.
    """
    weights = np.ones(reaches.shape[1]) if weights is None or not budget else weights
    cover, least = _greedy_cover(reaches, weights, budget, []), 1
    customers = np.flatnonzero(~reaches.all(axis=0))
    if reaches[:, customers].sum() > MAX_PAIRS:
        # A cover of the customers that are hardest to reach is often nearly one of them all.
        customers = np.empty(0, np.int64) if budget else _hardest(reaches, customers)
    for _ in range(MAX_ROUNDS if len(customers) else 0):
        if len(cover) <= max(enough, least) or reaches[:, customers].sum() > MAX_PAIRS:
            break
        sites, bound = _solve(reaches[:, customers], weights[customers], budget)
        cover = min(cover, _greedy_cover(reaches, weights, budget, sites.tolist()), key=len)
        missed, least = np.flatnonzero(~reaches[sites].any(axis=0)), max(least, bound)
        if budget or not len(missed):
            break
        customers = np.union1d(customers, _hardest(reaches, missed))
    return cover, min(len(cover), least if budget else max(least, 2))


def _hardest(reaches: Mask, customers: Ints) -> Ints:
    """Return some customers that few sites reach, and that share few of them."""
    chosen, is_used = list[int](), np.zeros(len(reaches), bool)
    columns = reaches[:, customers].T.copy()
    counts = columns.sum(axis=1)
    for at in np.argsort(counts, kind="stable").tolist():
        if 2 * (columns[at] & is_used).sum() < counts[at]:
            chosen.append(customers[at])
            is_used |= columns[at]
    return np.union1d(chosen, customers[np.argsort(counts, kind="stable")[:NEW_CUSTOMERS]])


def _solve(reaches: Mask, weights: Floats, budget: float) -> tuple[Ints, int]:
    from scipy import sparse

    # Sites that reach the same customers are one.
    sites = np.sort(np.unique(np.packbits(reaches, axis=1), axis=0, return_index=True)[1])
    needs, spared = sparse.csr_array(reaches[sites].T).astype(float), len(weights) * (budget > 0)
    program = highs.Program(
        np.append(np.ones(len(sites)), np.zeros(spared)),
        [(sparse.hstack([needs, sparse.eye(len(weights), spared)]), 1, np.inf)],
        is_whole=np.ones(len(sites) + spared, bool),
        loads=[(np.append(np.zeros(len(sites)), weights)[None], budget)] if budget else [],
    )
    shares, bound = highs.solve(program, max_nodes=MAX_NODES)
    chosen = sites[:0] if shares is None else sites[shares[: len(sites)] > 0]
    return chosen, math.ceil(bound - 1e-6)


def _greedy_cover(reaches: Mask, weights: Floats, budget: float, cover: list[int]) -> Ints:
    """Add the site that reaches most, again and again, and then drop those that aren't needed."""
    left = ~reaches[cover].any(axis=0)
    gains = reaches[:, left] @ weights[left]
    while weights[left].sum() > budget or not cover:
        cover.append(site := int(gains.argmax()))
        gains -= reaches[:, left & reaches[site]] @ weights[left & reaches[site]]
        gains[site], left = -np.inf, left & ~reaches[site]
    counts = reaches[cover].sum(axis=0)
    for site in cover[:]:
        if len(cover) > 1 and weights[counts == reaches[site]].sum() <= budget:
            cover.remove(site)
            counts -= reaches[site]
    return np.array(cover, np.int64)
