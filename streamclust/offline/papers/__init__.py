"""The algorithms of the three offline papers, as printed.

Each result carries the ratio that is proven for its instance. `streamclust.papers` lists the papers
and exports the algorithms.
"""
