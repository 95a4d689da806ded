"""Running work on an existing Ray cluster, which schedules and restarts it.

`cluster` connects and watches over actors, `pool` runs shards on them, and `keys` spreads a keyed
run's models over them. They need the `ray` extra.
"""
