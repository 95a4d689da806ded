"""The clusters that every rule keeps.

It has the table of live facilities, the lineage of retired ids, and a k-d tree over many centres.
"""
