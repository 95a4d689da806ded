"""Presents offline results: medians, plans and trees.

`methods` makes a plan or a tree by name. `documents` gives each result its JSON form, `exports`
turns that into JSON, CSV or GeoJSON text, and `plots` draws it.
`history` presents counts over time.
"""
