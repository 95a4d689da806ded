"""The bounded summary of a stream, and forgetting.

The summary is a coreset of micro-clusters, which are called sites. Nothing here does I/O or reads
the wall clock.
"""
