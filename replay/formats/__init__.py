"""Stored samples of each format version, and the code that writes those of a new one."""
