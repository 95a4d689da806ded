"""TCP, Unix and UDP sockets as sources and sinks, with TLS."""
