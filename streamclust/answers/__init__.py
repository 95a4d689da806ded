"""Presents offline results: medians, plans and trees.

`documents` gives each its JSON form, `exports` turns that into JSON, CSV or GeoJSON text, and
`plots` draws it.
"""
