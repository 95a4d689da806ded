"""Checks and conversions that every layer shares.

It says what counts as an argument, a point, a time and a data frame, and wraps all that is stored
in one msgpack envelope.
"""
