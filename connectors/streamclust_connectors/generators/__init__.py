"""Sources that make their own points: the demo city, a user's generator, and river's data sets."""
