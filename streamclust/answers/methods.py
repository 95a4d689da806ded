"""The ways to make a plan or a tree, by name, each with its guarantee in words."""

from typing import Any

import numpy as np

from streamclust import papers
from streamclust.errors import SettingsError
from streamclust.kernels.arrays import Floats
from streamclust.offline.hierarchies import Hierarchy, hierarchy
from streamclust.offline.instance import Instance, demand_of, is_summary, total_cost
from streamclust.offline.nested import Plan, nested_medians

Methods = dict[str, tuple[Any, str, str]]  # the function, the theorem and its promise

_BIDDING, _BETTER = "Chrobak, Kenyon, Noga and Young", "Chrobak and Hurand"
_EACH_STAGE = "every stage costs at most {ratio:.4g} times the best of its size on these sites"
_MORE_CENTRES = (
    "for each k up to --k, the first {size_ratio:.4g} times k centres cost at most {ratio:.4g} "
    "times the best k"
)
_EACH_PRICE = (
    "at any price of a centre, some stage's opening and distance cost at most {ratio:.4g} times "
    "the best, though that may lie beyond --k"
)
PLANS: Methods = {
    "cost-competitive": (
        papers.cost_competitive_medians,
        f"Theorems 7 to 10 of {_BIDDING}",
        _EACH_STAGE,
    ),
    "two-step": (papers.two_step_medians, f"Theorem 4 of {_BETTER}", _EACH_STAGE),
    "size-competitive": (
        papers.size_competitive_medians,
        f"Theorems 3 and 4 of {_BIDDING}",
        _MORE_CENTRES,
    ),
    "nested-log-size": (papers.nested_log_size_medians, f"Theorem 6 of {_BIDDING}", _MORE_CENTRES),
    "nested-facility-location": (
        papers.nested_facility_location,
        "Plaxton's Theorem 1",
        _EACH_PRICE,
    ),
}
TREES: Methods = {
    "hierarchical": (
        papers.hierarchical_medians,
        "Plaxton's Theorem 2",
        _EACH_STAGE.replace("stage", "level"),
    ),
    "hierarchical-facility-location": (
        papers.hierarchical_facility_location,
        "Plaxton's Theorem 3",
        _EACH_PRICE.replace("stage", "level"),
    ),
}


def method_named(text: str, methods: Methods) -> str:
    """Return a method's own name. That of its function will do too."""
    name = text.lower().replace("_", "-").removesuffix("-medians")
    if name not in ("tuned", *methods):
        raise SettingsError(f"--method is one of tuned, {', '.join(methods)}, not {text!r}.")
    return name


def make_plan(
    instance: Instance, method: str, k: int, built: Floats | None
) -> tuple[Plan, dict[str, Any]]:
    """Return a plan, and for a paper's method the fields that state its guarantee."""
    if method == "tuned":
        return nested_medians(instance, k, built=built), {}
    if built is not None:
        raise SettingsError("The papers don't cover built sites, so --built takes no --method.")
    found, facts = _construct(instance, method, PLANS, k)
    if isinstance(found, papers.Stages):
        return Plan(found.centers, found.indices, _prefix_costs(instance, found)), facts
    return Plan(_first(found.centers, k), _first(found.indices, k), found.costs[:k]), facts


def make_tree(instance: Instance, method: str, k: int) -> tuple[Hierarchy, dict[str, Any]]:
    if method == "tuned":
        return hierarchy(instance, k), {}
    found, facts = _construct(instance, method, TREES, k)
    tree = getattr(found, "hierarchy", found)
    sites = _first(tree.centers, k), _first(tree.indices, k)
    return Hierarchy(*sites, tree.parents[:k], tree.costs[:k], tree.cut(k)), facts


def _construct(
    instance: Instance, method: str, methods: Methods, k: int
) -> tuple[Any, dict[str, Any]]:
    construct, theorem, promise = methods[method]
    # Those for facility location cover every price at once, so any one price will do.
    found = construct(instance, 1.0 if method.endswith("facility-location") else k)
    ratio = None if is_summary(instance) else found.ratio
    if ratio is not None:
        size_ratio = getattr(found, "size_ratio", None)
        guarantee = f"By {theorem}, {promise.format(ratio=ratio, size_ratio=size_ratio)}."
    elif is_summary(instance):
        guarantee = f"This follows {theorem}. No guarantee applies to the points behind a summary."
    else:
        guarantee = (
            f"This follows {theorem}. No guarantee applies to such costs, or so many points."
        )
    return found, {"method": method, "ratio": ratio, "guarantee": guarantee}


def _first(values: Any, count: int) -> Any:
    return None if values is None else values[:count]


def _prefix_costs(instance: Instance, stages: papers.Stages) -> Floats:
    nearest, costs = np.full(len(instance), np.inf), []
    if (demand := demand_of(instance)) and stages.centers is not None:
        columns = (demand.served(center[None])[1] for center in demand.metric.embed(stages.centers))
    else:
        assert instance.costs is not None
        columns = (column for column in instance.costs.T[stages.indices])
    for distances in columns:
        costs.append(total_cost(instance, nearest := np.minimum(nearest, distances)))
    return np.array(costs)
