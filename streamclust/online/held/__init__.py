"""A set of points that changes: its rows, the index of their ids, and their clusters."""
