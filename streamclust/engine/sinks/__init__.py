"""The way out of a run.

It has the `Sink` interface, the parcels of events, labels and rejects, and the backlog on disk from
which remote sinks are served and retried.
"""
