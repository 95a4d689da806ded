"""Local search, which the solvers are built from.

Swaps and restarts choose sets of sites, and Weiszfeld steps move centres that may lie anywhere.
Warm starts and `resizing` revise the centres of a running model. `plans` and `trees` improve
building orders and hierarchies.
"""
