"""Geospatial files and projections.

`formats` knows the files by their first bytes, `staging` puts one in a folder of its own, `worker`
reads it with GDAL in another process, and `features` turns what that sends into records.
"""
