"""Solvers for a fixed set of points: k-median, facility location, building orders, hierarchies.

`search` has the local search that they use, and `papers` the algorithms with proven ratios.
`scorer` says how unusual a point is beside such a set. A *site* is a place where a centre may open.
Nothing here does I/O or reads the wall clock.
"""
