"""The live page: its HTML, style and scripts, and the handler that serves them.

The style and scripts are inlined, so that the page loads in one request.
"""

import base64
import functools
import hashlib
from importlib import resources

from aiohttp import web

SCRIPTS = ("format.js", "density.js", "camera.js", "map.js", "panel.js", "app.js")


async def page(_: web.Request) -> web.Response:
    html, policy = _assemble_page()
    return web.Response(
        text=html, content_type="text/html", headers={"Content-Security-Policy": policy}
    )


@functools.cache
def _assemble_page() -> tuple[str, str]:
    folder = resources.files(__name__)
    html, style, *scripts = (
        (folder / name).read_text("utf-8") for name in ("index.html", "style.css", *SCRIPTS)
    )
    script = '"use strict";\n' + "\n".join(scripts)
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
        "connect-src 'self'; img-src data:; frame-ancestors 'none'; "
        "base-uri 'none'; form-action 'none'"
    )
    html = html.replace("<style></style>", f"<style>{style}</style>")
    return html.replace("<script></script>", f"<script>{script}</script>"), policy


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
