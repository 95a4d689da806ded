"""Prints medians, plans and trees as tables."""

import sys
from collections.abc import Iterator

from streamclust.answers.documents import WORTHWHILE_SHARE, Document, axis_names
from streamclust.cli.output.console import counted
from streamclust.cli.output.tables import amount, bar, coordinates, print_table, shortened


def print_medians(document: Document, priced: bool) -> None:
    weights, cost = document["weights"], document["cost"]
    rows = [
        [str(at), *_site(document, at), *_weight(document, weight), bar(weight / max(weights))]
        for at, weight in enumerate(weights)
    ]
    print_table(["centre id", *_header(document), "weight", "share", ""], rows, sys.stdout)
    how = "opening included" if priced else f"{_format_mean(document, cost)} on average"
    print(f"\n{counted(document['k'], 'centre')} at a cost of {amount(cost)}, {how}.")
    if left_out := document.get("left_out"):
        print(f"Left out as outliers: a weight of {', or '.join(_weight(document, left_out))}.")
    if (bound := document["lower_bound"]) is not None:
        verdict = "this is optimal" if cost - bound <= 1e-6 * cost else "this may be far from it"
        if bound > 0 and cost - bound > 1e-6 * cost:
            verdict = f"this is within {max(cost / bound - 1, 1e-4):.2%} of the best"
        print(f"No choice of these sites costs less than {amount(bound)}, so {verdict}.")


def print_plan(document: Document, priced: bool) -> None:
    most = max((saving or 0.0 for saving in document["savings"]), default=0.0) or 1.0
    rows = [
        [
            str(at + 1),
            *_site(document, at),
            *_cost(document, cost),
            *(["", ""] if saving is None else [amount(saving), bar(saving / most)]),
        ]
        for at, (cost, saving) in enumerate(
            zip(document["costs"], document["savings"], strict=True)
        )
    ]
    if document["cost_before"] is not None:
        print(f"The sites that are built already cost {amount(document['cost_before'])}.\n")
    print_table(["stage", *_header(document), "cost", "mean", "saves", ""], rows, sys.stdout)
    _explain_unreached(document)
    print("\nA stage is a rank in the building order, from 1, and not a cluster's id.")
    _state_guarantee(document)
    price = amount(document["price"])
    if not priced:
        price += f", which is {WORTHWHILE_SHARE:.0%} of the first cost; set it with --facility-cost"
    if (best := document["suggested_k"]) < document["k"]:
        print(f"\nMore centres stop paying after {best}, at a price for each of {price}.")
    else:
        print(f"\nEvery centre here pays, at a price for each of {price}.")


def print_tree(document: Document) -> None:
    weights = list(document["weights"])
    for rank in range(document["k"] - 1, 0, -1):
        weights[document["parents"][rank]] += weights[rank]
    rows = [
        [
            f"{branch}{rank}",
            *_site(document, rank),
            *_weight(document, weights[rank]),
            *_cost(document, document["costs"][rank]),
        ]
        for branch, rank in _walk_tree(document["parents"])
    ]
    print_table(["", *_header(document), "weight", "share", "cost", "mean"], rows, sys.stdout)
    _explain_unreached(document)
    print(
        "\nThe numbers are the centres' ids, from 0. Centre n splits off from the one above it, "
        "with the weight shown, to make n + 1 clusters at the cost shown."
    )
    _state_guarantee(document)


def _state_guarantee(document: Document) -> None:
    if "guarantee" in document:
        print(document["guarantee"])


def _walk_tree(parents: list[int]) -> Iterator[tuple[str, int]]:
    waiting = [("", "", 0)]
    while waiting:
        branch, indent, rank = waiting.pop()
        yield branch, rank
        children = [child for child, parent in enumerate(parents) if parent == rank and child]
        for child in reversed(children):
            last = child == children[-1]
            waiting.append(
                (indent + ("└ " if last else "├ "), indent + ("  " if last else "│ "), child)
            )


def _header(document: Document) -> list[str]:
    return ["site"] * (document["indices"] is not None) + shortened(axis_names(document))


def _site(document: Document, at: int) -> list[str]:
    named, centers = document.get("names") or document["indices"], document["centers"]
    site = [] if named is None else [str(named[at])]
    return site + ([] if centers is None else coordinates(centers[at], document["metric"]))


def _weight(document: Document, weight: float) -> list[str]:
    return [
        amount(round(weight) if weight > 1000 else weight),
        f"{weight / document['total_weight']:.1%}",
    ]


def _cost(document: Document, cost: float | None) -> list[str]:
    return ["-", "-"] if cost is None else [amount(cost), _format_mean(document, cost)]


def _explain_unreached(document: Document) -> None:
    if None in document["costs"]:
        print("\nWhere no cost is shown, some customer is out of reach.")


def _format_mean(document: Document, cost: float) -> str:
    mean = float(f"{cost / (document['total_weight'] - document.get('left_out', 0)):.4g}")
    return amount(mean) + (" km" if document["metric"] == "haversine" else "")
