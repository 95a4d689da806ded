"""The tools for compiled code.

It has the numba decorators and the key of their disk cache, vector instructions, distances and
nearest-centre searches, seeded random numbers, and the array types that kernels take.
"""
