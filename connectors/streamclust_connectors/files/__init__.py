"""Files, folders and pipes as sources and sinks. A file is read whole, or followed as it grows."""
