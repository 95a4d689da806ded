"""The HTTP API and the live page, served from a run's own event loop.

`service` is the server, which joins a run as one of its sources, and `openapi` declares the routes.
The other modules are the handlers, and the authentication and limits that they share.
"""
