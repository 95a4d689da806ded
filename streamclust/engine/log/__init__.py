"""Append-only files of checksummed frames: the journal and recordings."""
