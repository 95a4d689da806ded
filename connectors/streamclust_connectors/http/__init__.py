"""The web: HTTP feeds, server-sent events and WebSockets as sources, and webhooks as sinks."""
