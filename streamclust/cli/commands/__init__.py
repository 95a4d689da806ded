"""What each command does, one file for each, with a `main` that takes the command's flags.

`cli.options` declares the flags, and `cli.app` imports a command's file only when it is run.
"""
