"""The HTTP API and the live page, served from a run's own event loop."""
