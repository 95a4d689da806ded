"""Append-only files of checksummed frames.

`frames` is the file format, `segments` a log split over files, and `entries` the stored form of a
batch. `journal` and `recording` are built on them. `disk` has the durable file operations.
"""
