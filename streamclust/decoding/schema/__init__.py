"""Which field of a record plays which role: coordinate, weight, time, key or id.

A run has one `Layout`. The resolver maps it onto each source's own fields.
"""
