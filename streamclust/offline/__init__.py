"""Solvers for a fixed set of points. No I/O and no clock."""
