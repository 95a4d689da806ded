"""Converts fields to numbers, times and names.

`scalars` defines the conversion of one value. `columnar` is the fast path for whole columns, and
must agree with it.
"""
