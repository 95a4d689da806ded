"""What the command line prints.

It has the tables of clusters and solutions, the progress bar, and the log on standard error.
"""
