"""What a cluster and a point say. None of it changes a cluster.

`estimates` measures the live clusters from the summary and the sample, `description` holds the
result, and `scorer` says how unusual a point is.
"""
