"""Infers how a source is written from its content, and warns about likely mistakes.

It detects the format and header, the delimiter, the locale of numbers and dates, and the columns
that hold the coordinates.
"""
