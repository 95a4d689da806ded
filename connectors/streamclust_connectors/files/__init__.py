"""Files, folders and pipes as sources and sinks.

`whole` reads files to their end, `follow` tails them as they grow, `file_sink` writes them, and
`pipes` handles standard input and output.
"""
