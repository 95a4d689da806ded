"""Running work on an existing Ray cluster, which schedules and restarts it.

`cluster` connects and runs shards, and `keys` spreads a keyed run's models over actors. Both need
the `ray` extra.
"""
