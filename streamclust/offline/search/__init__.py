"""Local search, which the solvers are built from.

Swaps and restarts choose sets of sites, and Weiszfeld steps move centres that may lie anywhere.
Warm starts revise the centres of `TrackingKMedian`. `plans` and `trees` improve building orders and
hierarchies.
"""
