"""Topics on the speed and memory of runs over files, in one process or in shards."""
