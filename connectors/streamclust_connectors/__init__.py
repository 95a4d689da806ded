"""The sources and sinks that ship with streamclust. They are found by URL scheme."""
