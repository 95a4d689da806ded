"""Bytes and Python objects in, column batches out. Every source reads through this layer."""
