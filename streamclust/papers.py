"""The algorithms of three papers by name, each with the ratio that is proven for its instance.

- Chrobak, Kenyon, Noga and Young, "Incremental Medians via Online Bidding"
- Chrobak and Hurand, "Better Bounds for Incremental Medians"
- Plaxton, "Approximation Algorithms for Hierarchical Location Problems"

Centres are chosen among the candidates, or among the points if there are none.
"""

from streamclust.offline.papers.chrobak_hurand.equable import equable_medians
from streamclust.offline.papers.chrobak_hurand.two_step import two_step_medians
from streamclust.offline.papers.chrobak_kenyon.cost_competitive import cost_competitive_medians
from streamclust.offline.papers.chrobak_kenyon.fractional import fractional_medians
from streamclust.offline.papers.chrobak_kenyon.kl_medians import kl_medians
from streamclust.offline.papers.chrobak_kenyon.size_competitive import (
    log_size_medians,
    nested_log_size_medians,
    size_competitive_medians,
)
from streamclust.offline.papers.plaxton.hierarchical import (
    hierarchical_facility_location,
    hierarchical_medians,
    hierarchy_from_order,
)
from streamclust.offline.papers.plaxton.nested_facility_location import nested_facility_location
from streamclust.offline.papers.results import (
    FractionalPlan,
    PricedHierarchy,
    PricedPlan,
    ProvenHierarchy,
    ProvenPlan,
    Stages,
)

__all__ = [
    "FractionalPlan",
    "PricedHierarchy",
    "PricedPlan",
    "ProvenHierarchy",
    "ProvenPlan",
    "Stages",
    "cost_competitive_medians",
    "equable_medians",
    "fractional_medians",
    "hierarchical_facility_location",
    "hierarchical_medians",
    "hierarchy_from_order",
    "kl_medians",
    "log_size_medians",
    "nested_facility_location",
    "nested_log_size_medians",
    "size_competitive_medians",
    "two_step_medians",
]
