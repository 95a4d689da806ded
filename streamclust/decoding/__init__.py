"""Turns bytes and Python objects into batches of points. Every source reads through it.

`decoder` is the entry point. `streams` makes lines of bytes, `detect` infers how they are written,
and `formats` parses them. `schema` gives each field its role, `values` converts the fields, and
`assembly` builds the `Batch`.
"""
