"""Carries an operation that has no points to the keys that it concerns."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Set

import numpy as np

from streamclust.online.keys.store import LocalKeyStore
from streamclust.online.operations import Advance, Keep, Remove
from streamclust.online.table.changes import Change


def tell_keys(
    store: LocalKeyStore,
    keys: Set[str],
    operation: Remove | Keep | Advance,
    spell: Callable[[str], str],
) -> tuple[list[tuple[str, int, list[Change]]], int]:
    """Return the changes in order, each with its key and its index, and the points removed."""
    caused, removed = [], 0
    for key, rows, own in _share_out(store, keys, operation, spell):
        state = store.model(key).state
        held = state.held_rows
        for at, changes in store.tell(key, own):
            caused.append((rows[at] if rows else 0, key, state.points - 1, changes))
        removed += 0 if isinstance(operation, Advance) else held - state.held_rows
    return [one[1:] for one in sorted(caused, key=lambda one: one[:2])], removed


def _share_out(
    store: LocalKeyStore,
    keys: Set[str],
    operation: Remove | Keep | Advance,
    spell: Callable[[str], str],
) -> Iterator[tuple[str, list[int], Remove | Keep | Advance]]:
    if isinstance(operation, Advance):
        waiting = (key for key in keys if store.model(key).waits_for_time())
        yield from ((key, [], operation) for key in waiting)
        return
    by_key = defaultdict[str | None, list[int]](list)
    for row, name in enumerate(operation.keys or [None] * len(operation.ids)):
        by_key[name and spell(name)].append(row)
    shared = by_key.pop(None, [])
    for key in (
        keys if shared or isinstance(operation, Keep) else [k for k in by_key if k and k in keys]
    ):
        rows = np.array(sorted(shared + by_key[key]), np.int64)
        if isinstance(operation, Keep):
            yield key, [], Keep(operation.ids[rows])
        else:
            yield key, rows.tolist(), Remove(operation.ids[rows], operation.moments[rows])
