"""The default rule for opening and merging clusters, and its phases.

It follows Fotakis's ideas in bounded memory, with constants that were tuned on real streams. No
theorem covers it.
"""
