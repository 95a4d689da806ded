"""A model for each key. Keys with few points share a `pool`, and the others have operators."""
