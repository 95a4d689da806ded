"""What a cluster and a point say.

`estimates` measures the live clusters from the summary and the sample, `description` holds the
result, `scores` says how unusual a point is, and `sampler` keeps what both need. None of them
changes a cluster.
"""
