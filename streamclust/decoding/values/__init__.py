"""Fields as numbers, dates and names, one at a time or a whole column at once."""
