"""The output side of a run.

It has the `Sink` interface, the parcels (groups of events, labels or rejects) that sinks receive,
and the backlog on disk from which remote sinks are served and retried.
"""
