"""Connectors that speak HTTP.

HTTP feeds, server-sent events and WebSockets are sources, and webhooks are sinks. `session` holds
the aiohttp setup that they share.
"""
