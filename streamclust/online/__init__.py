"""Operators on a stream: points go in, labels and events come out. No I/O and no clock."""
