"""The algorithms of the three offline papers, as printed.

Each paper has a folder, and the modules here are what they share. Each result carries the ratio
that is proven for its instance. `streamclust.papers` lists the papers and exports the algorithms.
"""
