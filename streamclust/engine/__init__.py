"""The asyncio pipeline, and the state that lets it carry on after a crash."""
