"""TCP, Unix and UDP sockets as sources and sinks.

`listeners` and `udp` receive from clients. `tcp_client` and `socket_sinks` connect to a server.
`network` and `tls` hold the socket code that other connectors and the HTTP server also use.
"""
