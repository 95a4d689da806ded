"""Topics on a daemon with live input: sockets, HTTP, brokers and many keys."""
