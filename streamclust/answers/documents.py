"""The JSON form of medians, plans and trees. Most lists have an entry for each centre."""

from itertools import pairwise
from typing import Any

import numpy as np

from streamclust.display import tables
from streamclust.kernels.arrays import Floats
from streamclust.offline.hierarchies import Hierarchy
from streamclust.offline.instance import Instance
from streamclust.offline.nested import Plan
from streamclust.offline.solving import Solution

WORTHWHILE_SHARE = 0.01  # of the first cost, which a further centre must save if it has no price

Document = dict[str, Any]


def medians_document(instance: Instance, best: Solution) -> Document:
    count = next(len(named) for named in (best.centers, best.indices) if named is not None)
    assert best.weights is not None
    document = _document(instance, best, count) | {
        "weights": best.weights.tolist(),
        "cost": best.cost,
        "lower_bound": best.lower_bound,
    }
    if (best.labels < 0).any():
        document["left_out"] = float(instance.weights.sum() - best.weights.sum())
    if best.silhouettes:
        document["silhouettes"] = [
            {"k": k, "silhouette": score} for k, score in best.silhouettes.items()
        ]
    return document


def plan_document(instance: Instance, plan: Plan, price: float | None = None) -> Document:
    """Return a plan's document. `suggested_k` minimises the cost plus `price` for each centre."""
    costs, before = plan.costs, plan.cost_before
    stages = np.array([np.inf if before is None else before, *costs])
    savings = [None if np.isinf(old) else old - new for old, new in pairwise(stages.tolist())]
    worth = WORTHWHILE_SHARE * stages[np.isfinite(stages)][0] if price is None else price
    return _document(instance, plan, len(costs)) | {
        "costs": _listed(costs),
        "savings": savings,
        "cost": float(costs[-1]),
        "cost_before": before,
        "price": float(worth),
        "suggested_k": int((stages + worth * np.arange(len(stages))).argmin()),
    }


def tree_document(instance: Instance, tree: Hierarchy) -> Document:
    count = len(tree.parents)
    return _document(instance, tree, count) | {
        "parents": tree.parents.tolist(),
        "weights": np.bincount(tree.cut(count), instance.weights, count).tolist(),
        "costs": _listed(tree.costs),
        "cost": float(tree.costs[-1]),
        "linkage": _listed(tree.linkage()),
    }


def _listed(costs: Floats) -> Any:
    """JSON has no infinity, so a cost is null while some customer is out of reach."""
    return np.where(np.isinf(costs), np.array(None), costs).tolist()


def _document(instance: Instance, result: Solution | Plan | Hierarchy, count: int) -> Document:
    return {
        "k": count,
        "metric": instance.metric,
        "total_weight": float(instance.weights.sum()),
        "centers": None if result.centers is None else result.centers.tolist(),
        "indices": None if result.indices is None else result.indices.tolist(),
    }


def center_rows(document: Document) -> list[dict[str, Any]]:
    """Return what is known of each centre, apart from its coordinates."""
    names = {"indices": "index", "names": "name", "parents": "parent", "weights": "weight"}
    names |= {"costs": "cost", "savings": "saves"}
    present = {one: document[many] for many, one in names.items() if document.get(many) is not None}
    return [
        ({"stage": at + 1} if "savings" in document else {"center": at})
        | {name: values[at] for name, values in present.items()}
        for at in range(document["k"])
    ]


def axis_names(document: Document) -> list[str]:
    if document["centers"] is None:
        return []
    width = len(document["centers"][0]) if len(document["centers"]) else 0
    return tables.axis_names(document.get("columns"), document["metric"], width)
