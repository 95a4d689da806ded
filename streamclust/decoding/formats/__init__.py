"""The parsers, one file for each input format.

`binary_files` opens the formats that need a whole file: Parquet, Arrow, npy, xlsx, zip and zstd.
"""
