"""What replays data through streamclust: the benchmark, and the stored samples of each release."""
