"""What the clusters are like: `estimates` measures them, and `description` holds the result."""
