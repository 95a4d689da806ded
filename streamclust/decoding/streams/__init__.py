"""Bytes to lines of UTF-8 text: compression, encodings, line ends and quoted line breaks."""
