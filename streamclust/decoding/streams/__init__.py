"""Turns bytes into lines of UTF-8 text, before any format is parsed.

It handles compression, encodings, line ends and line breaks inside quoted fields.
"""
