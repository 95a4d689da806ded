"""Sources whose points come from Python code.

`demo` simulates a city's ride requests. `python` reads a user's generator or a river data set.
"""
