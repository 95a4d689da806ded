"""`--poll`: a URL, or a file that is replaced whole, read again at an interval.

`polled` owns the schedule and the outages. `url` and `file` each fetch one snapshot for it.
"""
