"""The bounded summary of a stream, and forgetting.

`micro_clusters` keeps the summary, `sample` some real points, and `fading` decays weights by a
half-life. Nothing here does I/O or reads the wall clock.
"""
