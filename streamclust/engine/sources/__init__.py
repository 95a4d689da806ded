"""The input side of a run.

It has the `Source` interface, the bounded queue that all sources share, pacing, and the sources
that need no connector: Python's iterables, recordings and shards.
"""
