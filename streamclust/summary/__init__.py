"""The bounded summary of a stream, and forgetting.

`sites` keeps the summary, `sample` some real points, and `fading` decays weights by a half-life.
Nothing here does I/O or reads the wall clock.
"""
