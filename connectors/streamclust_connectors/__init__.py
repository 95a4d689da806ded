"""The sources and sinks that ship with streamclust, which finds them by URL scheme.

Each folder holds one family of connectors. The modules beside them are shared: URL parsing,
reconnecting, read-ahead, and decoding bytes or messages into batches.
"""
