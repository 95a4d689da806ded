"""Tests of what the command prints and writes: progress, secrets and users' files."""
