"""The constructions of Chrobak and Hurand, "Better Bounds for Incremental Medians".

They give nested medians in two steps, and medians for equable instances.
"""
