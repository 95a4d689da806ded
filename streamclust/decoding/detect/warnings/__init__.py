"""Warnings about points that are valid, but probably not what the user meant.

`data_warnings` watches a run's points, and calls the checks in the other modules.
"""
