"""Reads the file of `--matrix`.

`table` holds its cells, `header` finds its header, and `names` knows what a column's name suggests.
`wide` reads a row for each customer, and `long` a row for each pair.
"""
