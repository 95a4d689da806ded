"""The constructions of Plaxton, "Approximation Algorithms for Hierarchical Location Problems".

They give nested facility location, and hierarchies from the parent function.
"""
