"""Owns the arrays of the pooled keys, and does what compiled code cannot: grow and store them."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamclust.kernels.arrays import Floats, Ints, enlarged, frozen
from streamclust.kernels.geometry import WIDE
from streamclust.kernels.jit import in_python
from streamclust.online.kernel.opening import dump_ledger, load_ledger, new_scratch
from streamclust.online.kernel.pool_arrays import HEAD, PAGE, RECORD, ByKey, HeldPoints, Workspace
from streamclust.online.kernel.run import serve_keys
from streamclust.online.keys.batches import KeyedBatch, Served
from streamclust.online.operator import Operator
from streamclust.online.state import Totals
from streamclust.online.table import changes, facilities
from streamclust.online.table.arrivals import Arrivals
from streamclust.summary.micro_clusters import AUTOMATIC_SIZE, count_groups, empty_arrays
from streamclust.summary.sample import MAX_ID_LENGTH

MAX_CLUSTERS = 256  # With a higher cap, every key's table would be large from the start.
UNCAPPED_CLUSTERS = 32  # of facility location. A key with more gets an operator.
OPENS_PER_CALL = 4096
PAGES_GROWTH = 1.03
_STORED_HEAD = ["sites" if name == "count" else name for name in HEAD.names or ()]


def can_pool(template: Operator, width: int) -> bool:
    """Whether keys with these settings need nothing but the kernel, until their summaries fill."""
    is_modest = (template.state.settings.get("max_clusters") or 0) <= MAX_CLUSTERS and width <= WIDE
    return is_modest and not template.unsupported(lambda part: part.runs_in_pool)


class KeyPool:
    """The pooled keys of one store. `slots` gives each one's row."""

    def __init__(self, template: Operator, width: int) -> None:
        self._blank = blank = template.blank().state
        blank.start(width)
        self.slots: dict[str, int] = {}
        self._free_slots: list[int] = []
        self._free_pages: list[int] = []
        self._ids: NDArray[np.object_] | None = None  # by record
        summary = blank.summary
        limit, embedded = min(summary.limit, AUTOMATIC_SIZE), summary.means.shape[1]
        rows = (blank.settings.get("max_clusters") or UNCAPPED_CLUSTERS) + 1
        table = facilities.no_facilities(embedded, rows)
        sizes = limit, embedded, in_python(count_groups)(limit)
        both = (
            empty_arrays(summary.arrays.tally, *sizes),
            empty_arrays(summary.arrays.tally, *sizes),
        )
        scratch = new_scratch(both[0], table, OPENS_PER_CALL)
        order, numbers = np.empty((2, limit), np.int64)
        self._work = Workspace(table, both, scratch, order, numbers, blank.gate, np.zeros(1, bool))
        (head := np.zeros(1, HEAD))["capacity"] = len(summary.arrays.means)
        pages = np.zeros((1, -(-limit // PAGE)), np.int64)
        tables: list[Any] = [each[None] for each in (*table[1:4], table.centers)]
        self._new_key = ByKey(head, pages, blank.ledger, blank.phases, table.tally, *tables)
        self._keys = ByKey(*(enlarged(each[:0], 0) for each in self._new_key))
        self._held = HeldPoints(np.empty(0, RECORD), np.empty((0, embedded)), np.empty(0))

    def points(self, key: str) -> int:
        return int(self._keys.heads["points"][self.slots[key]])

    def add(self, keys: list[str]) -> None:
        if (lacking := len(keys) - len(self._free_slots)) > 0:
            had = len(self._keys.heads)
            rows = had + max(lacking, had // 2)
            self._keys = ByKey(*(enlarged(each, rows) for each in self._keys))
            self._free_slots += range(rows - 1, had - 1, -1)
        slots = [self._free_slots.pop() for _ in keys]
        for array, blank in zip(self._keys[:5], self._new_key, strict=False):
            array[slots] = blank
        self.slots.update(zip(keys, slots, strict=True))

    def remove(self, key: str) -> None:
        places = self._places(slot := self.slots.pop(key))
        self._held.records[places] = 0
        if self._ids is not None:
            self._ids[places] = None
        pages = self._keys.pages[slot]
        self._free_pages += pages[pages > 0].tolist()
        self._free_slots.append(slot)

    def serve(self, batch: KeyedBatch, served: Served) -> Ints:
        """Serve the pooled keys' rows. Return each key's first row that is left."""
        slots = np.array(list(map(self.slots.get, batch.keys, itertools.repeat(-1))), np.int64)
        starts, stops, metric = batch.starts[:-1], frozen(batch.starts[1:]), self._blank.metric
        is_small, done = slots >= 0, starts.copy()
        had = self._keys.heads["points"][slots]
        self._reserve(slots[is_small], (had + stops - starts)[is_small])
        self._allow_for(batch.weights)
        moments = np.empty(0, np.int64) if batch.times is None else batch.times.view(np.int64)
        columns = metric.embed(batch.points), frozen(batch.weights), frozen(moments), np.empty(0)
        arrivals, at = Arrivals(0, *columns, served.labels, served.distances), 0
        while at < len(slots):
            at = serve_keys(self._keys, self._held, self._work, arrivals, slots, stops, done, at)
            caused = changes.read(self._work.near.log, metric).caused
            rows = np.array([row for row, _ in caused], np.int64)
            owners = np.searchsorted(stops, rows, "right")
            indices = (had - starts)[owners] + rows
            for (row, made), owner, index in zip(
                caused, owners.tolist(), indices.tolist(), strict=True
            ):
                served.caused.append((row, batch.keys[owner], index, made))
        metric.distances_at(served.distances)
        if isinstance(batch.ids, np.ndarray):
            owners = np.repeat(np.arange(len(slots)), stops - starts)
            rows = np.flatnonzero(np.arange(len(owners)) < done[owners])
            self._keep_ids(
                slots[owners[rows]], (had - starts)[owners[rows]] + rows, batch.ids[rows]
            )
        return done

    def totals(self) -> Totals:
        slots, keys = np.array(list(self.slots.values()), np.int64), self._keys
        counts, costs = keys.tallies["count"][slots], keys.stats["cost"][slots]
        cost = costs[np.arange(costs.shape[1]) < counts[:, None]].sum() * self._blank.metric.unit
        phase = keys.phases["phase"][slots].max(initial=0)
        return Totals(int(counts.sum()), int(phase), float(cost), 0)

    def dump(self, key: str) -> dict[str, Any]:
        slot, keys = self.slots[key], self._keys
        head, places = (
            dict(zip(_STORED_HEAD, keys.heads[slot].item(), strict=True)),
            self._places(slot),
        )
        own = keys.tallies[slot : slot + 1], keys.stats[slot], keys.centers[slot], keys.cores[slot]
        weights = self._held.weights[places] if len(self._held.weights) else np.ones(0)
        ids = [] if self._ids is None else self._ids[places].tolist()
        return {
            "width": self._blank.width,
            "head": head,
            "rule": dump_ledger(keys.ledgers[slot]),
            "phase": int(keys.phases["phase"][slot]),
            "bound": float(keys.phases["bound"][slot]),
            "table": facilities.dump(facilities.Facilities(*own, *self._work.table[4:])),
            "epoch_centers": keys.epoch_centers[slot, : head["epoch_clusters"]],
            "trail": self._held.records.view(f"V{RECORD.itemsize}").take(places).tobytes(),
            "points": self._held.points.take(places, axis=0),
            "weights": weights if (weights != 1).any() else 1.0,
            "ids": ids if ids.count(None) < len(ids) else None,
        }

    def load(self, key: str, stored: dict[str, Any]) -> None:
        self.add([key])
        slot, keys, records = self.slots[key], self._keys, np.frombuffer(stored["trail"], RECORD)
        _check(head := stored["head"], records, len(self._work.order))
        self._reserve(np.array([slot]), np.array([len(records)]))
        keys.heads[slot] = tuple(head[name] for name in _STORED_HEAD)
        keys.ledgers[slot] = load_ledger(stored["rule"])
        keys.phases[["phase", "bound"]][slot] = stored["phase"], stored["bound"]
        table = facilities.load(stored["table"], self._held.points.shape[1])
        keys.tallies[slot], count = table.tally[0], facilities.live(table)
        for array, rows in zip(keys[5:8], table[1:4], strict=True):
            array[slot, :count] = rows[:count]
        keys.epoch_centers[slot, : head["epoch_clusters"]] = stored["epoch_centers"]
        places = self._places(slot)
        self._held.records[places], self._held.points[places] = records, stored["points"]
        if self._allow_for(stored["weights"]):
            self._held.weights[places] = stored["weights"]
        if stored["ids"]:
            self._all_ids()[places] = stored["ids"]

    def _allow_for(self, weights: Floats | float) -> bool:
        """Begin to keep weights if any of these is not 1. Return whether they are kept."""
        if not len(self._held.weights) and np.any(weights != 1):
            self._held = self._held._replace(weights=np.ones(len(self._held.records)))
        return len(self._held.weights) > 0

    def _places(self, slot: int) -> Ints:
        count = self._keys.heads["points"][slot]
        pages = self._keys.pages[slot, : -(-count // PAGE)]
        return (pages[:, None] + np.arange(PAGE)).ravel()[:count]

    def _reserve(self, slots: Ints, points: Ints) -> None:
        """Give keys the pages for so many points. Page 0 is never used, so 0 means none."""
        pages = self._keys.pages
        last = np.minimum((points - 1) // PAGE, pages.shape[1] - 1)
        is_short = pages[slots, last] == 0
        slots, points = slots[is_short], points[is_short]
        is_wanted = np.arange(pages.shape[1]) * PAGE < points[:, None]
        owners, numbers = np.nonzero(is_wanted & (pages[slots] == 0))
        if (lacking := len(owners) - len(self._free_pages)) > 0:
            had = len(self._held.records) // PAGE
            count = max(had + lacking + 1, int(PAGES_GROWTH * had))
            for array in self._held[: 3 if len(self._held.weights) else 2]:
                # In place, the system moves the pages and copies nothing. No view outlives a call.
                array.resize((count * PAGE, *array.shape[1:]), refcheck=False)
            self._free_pages += range((count - 1) * PAGE, max(had, 1) * PAGE - 1, -PAGE)
        kept = len(self._free_pages) - len(owners)
        pages[slots[owners], numbers] = self._free_pages[kept:]
        del self._free_pages[kept:]

    def _keep_ids(self, slots: Ints, numbers: Ints, ids: NDArray[np.object_]) -> None:
        places = self._keys.pages[slots, numbers // PAGE] + numbers % PAGE
        self._all_ids()[places] = [text[:MAX_ID_LENGTH] for text in ids.tolist()]

    def _all_ids(self) -> NDArray[np.object_]:
        had = np.empty(0, object) if self._ids is None else self._ids
        if lacking := len(self._held.records) - len(had):
            had = np.append(had, np.empty(lacking, object))
        self._ids = had
        return had


def _check(head: dict[str, Any], records: NDArray[Any], limit: int) -> None:
    """The kernel doesn't check its indices, so stored ones are checked here."""
    is_ordered = 0 <= head["sites"] <= head["gathered"] <= head["points"] == len(records) < limit
    if not (is_ordered and head["regrouped"] <= head["sites"] < head["capacity"] <= limit):
        raise ValueError("a key's counts don't agree")
    if records["micro"].max(initial=0) > head["sites"]:
        raise ValueError("a key's point has no micro-cluster")
