"""Which records a source leaves out: the conditions of `--where`, and the hashes of `--unique`.

Decoding only hashes. The run's state remembers the hashes, and so decides what is a repeat.
"""
