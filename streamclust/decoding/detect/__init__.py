"""All that is guessed from the content, and warnings about likely mistakes.

It detects the format and header, the delimiter, the locale of numbers and dates, and the columns
that hold the coordinates.
"""
