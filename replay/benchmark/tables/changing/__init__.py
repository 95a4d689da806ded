"""Tables on what is there now, what was there, and what has changed."""
