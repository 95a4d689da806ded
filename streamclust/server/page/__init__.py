"""The live page: its HTML, style and scripts, and the handler that serves them.

The style and scripts are inlined, so that the page loads in one request.
"""

import base64
import functools
import hashlib
from importlib import resources

from aiohttp import web

from streamclust.server.http_errors import Handler
from streamclust.server.page.tiles import Tiles

SCRIPTS = ("format", "camera", "density", "gestures", "borders", "backdrop", "layout", "map")
SCRIPTS_OF_THE_PANEL = ("list", "download", "panel", "app")
OPEN_STREET_MAP = "https://tile.openstreetmap.org"


def page_handler(tiles: Tiles | None) -> Handler:
    """The page may load images from the user's tile server, and from OpenStreetMap if asked to."""

    async def page(_: web.Request) -> web.Response:
        html, policy = _assemble_page()
        images = f"; img-src data: {OPEN_STREET_MAP} {tiles.origin if tiles else ''}".rstrip()
        headers = {"Content-Security-Policy": policy + images}
        return web.Response(text=html, content_type="text/html", headers=headers)

    return page


@functools.cache
def _assemble_page() -> tuple[str, str]:
    folder = resources.files(__name__)
    names = ("index.html", "style.css", *(f"{name}.js" for name in SCRIPTS + SCRIPTS_OF_THE_PANEL))
    html, style, *scripts = ((folder / name).read_text("utf-8") for name in names)
    script = '"use strict";\n' + "\n".join(scripts)
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
        "connect-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
    )
    html = html.replace("<style></style>", f"<style>{style}</style>")
    return html.replace("<script></script>", f"<script>{script}</script>"), policy


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
