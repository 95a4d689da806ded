"""The streaming models: points go in, and labels and events come out.

A public `Model` wraps an `Operator`, whose `Driver` runs one of the `policies` and some `parts` on
a `State`. Nothing here does I/O or reads the wall clock.
"""
