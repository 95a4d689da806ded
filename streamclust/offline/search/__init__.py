"""Local search, which the solvers are built from.

Swaps and restarts choose sets of sites, and Weiszfeld steps move centres that may lie anywhere.
Warm starts serve the tracker. `plans` and `trees` improve building orders and hierarchies.
"""
