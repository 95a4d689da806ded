"""The benchmark: real streams replayed through streamclust and its peers."""
