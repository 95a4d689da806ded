"""Time as the stream tells it: the clock, what falls due when, and warnings of wrong times."""
