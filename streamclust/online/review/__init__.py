"""Reviews: changes to the clusters that are decided from the whole summary, between points.

`schedule` says when one is due, `resizing` adds and drops centres, and `adoption` turns a new set
of centres into moves, opens and merges. The tracker, a k-median with few clusters to spare, and a
change of settings all use them.
"""
