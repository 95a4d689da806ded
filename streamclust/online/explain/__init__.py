"""What a cluster and a point say.

`estimates` measures the live clusters from the summary and the sample, `description` holds the
result, and `scores` says how unusual a point is. None of them changes a model.
"""
