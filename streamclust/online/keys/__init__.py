"""What lets a keyed model serve many keys at once.

`batches` sorts a batch by key. Keys that have had few points share compact arrays (`pools`), which
one kernel serves (`serving`). `small` owns those arrays. `packing` turns a key into an operator.
"""
