"""The streaming models: points go in, and labels and events come out.

A public `Model` wraps an `Operator`, which runs a rule from `tuned` or `paper` on the clusters in
`table`. Nothing here does I/O or reads the wall clock.
"""
