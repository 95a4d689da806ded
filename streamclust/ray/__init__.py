"""Work on an existing Ray cluster, which schedules and restarts it. It needs the `ray` extra."""
