"""The commands that solve a fixed demand. What they share is in `cli.solve`."""
