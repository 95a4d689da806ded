"""Access control: the bearer token, and the checks against cross-site requests."""

import hmac
import ipaddress
import os
from pathlib import Path
from urllib.parse import urlsplit

from aiohttp import web

from streamclust.errors import SettingsError
from streamclust.server.http_errors import HttpError

TOKEN_VARIABLE = "STREAMCLUST_TOKEN"
OPEN_PATHS = {"/", "/healthz", "/readyz"}  # None of them says anything about the data.


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def read_token(path: Path | None) -> bytes | None:
    try:
        token = path.read_bytes() if path else os.fsencode(os.environ.get(TOKEN_VARIABLE, ""))
    except OSError as error:
        raise SettingsError(f"{path} cannot be read: {error.strerror}.") from None
    if path and len(token.split()) != 1:
        raise SettingsError(f"{path} must hold one token, without spaces.")
    return token.strip() or None


def check(request: web.Request, token: bytes | None) -> None:
    headers, host = request.headers, request.headers.get("Host", "localhost")
    # DNS rebinding can point another site's name at the loopback. A token makes that harmless.
    if token is None and not is_loopback(_parse_hostname(host)):
        raise HttpError(403, "Without a token, the Host must be localhost or a loopback address.")
    # The scheme may differ behind a proxy that terminates TLS.
    is_foreign = headers.get("Origin", f"://{host}").partition("://")[2].lower() != host.lower()
    is_foreign |= (
        headers.get("Sec-Fetch-Site") in ("cross-site", "same-site") and request.path != "/"
    )
    if is_foreign:
        raise HttpError(403, "Requests from pages of other sites are refused.")
    if request.path not in OPEN_PATHS and not is_authorized(request, token):
        message = "Send the token as Authorization: Bearer TOKEN."
        raise HttpError(401, message, {"WWW-Authenticate": "Bearer"})


def is_authorized(request: web.Request, token: bytes | None) -> bool:
    if token is None:
        return True
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    is_right = hmac.compare_digest(given.strip().encode(errors="surrogateescape"), token)
    return is_right and scheme.lower() == "bearer"


def _parse_hostname(host: str) -> str | None:
    try:
        return None if "@" in host else urlsplit(f"//{host}").hostname
    except ValueError:
        return None
