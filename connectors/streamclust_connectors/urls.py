"""The parts of a connector's URL, and the forms of it that are safe to show and to store."""

import hashlib
from pathlib import Path
from urllib.parse import SplitResult, parse_qsl, unquote, urlsplit

from streamclust.connector import SettingsError

LOOPBACK = "127.0.0.1"


def public_name(url: str) -> str:
    """Return the URL without its user, password, query and fragment."""
    parts = _split(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


def private_identity(url: str) -> str:
    """Return a name that differs with the query, but doesn't give it away."""
    name, query = public_name(url), _split(url).query
    if not query:
        return name
    # A slow hash, because a query may hold a short secret.
    digest = hashlib.pbkdf2_hmac("sha256", query.encode(errors="replace"), name.encode(), 20_000)
    return f"{name} {digest[:8].hex()}"


def host_and_port(url: str, default_port: int | None = None) -> tuple[str, int]:
    """Return the URL's host and port. The host defaults to the loopback address."""
    parts = _split(url)
    try:
        port = default_port if parts.port is None else parts.port
    except ValueError:
        port = None
    if port is None:
        # The URL isn't shown: a password with a slash in it ends up where the port should be.
        raise SettingsError(
            f"{parts.scheme}:// needs a port from 0 to 65535, as in "
            f"{parts.scheme}://{LOOPBACK}:9000."
        )
    host = parts.hostname or LOOPBACK
    try:
        host.encode("idna")
    except UnicodeError:
        raise SettingsError(f"{host!r} is not a host's name.") from None
    return host, port


def socket_path(url: str) -> Path:
    parts = _split(url)
    if not (path := unquote(parts.netloc + parts.path)):
        raise SettingsError("unix:// needs a path, as in unix:///run/points.sock.")
    return Path(path)


def options(url: str, *known: str) -> dict[str, str]:
    """Return what follows the question mark. A name that isn't known is an error."""
    return _parse_options(url, _split(url).query, known, "?")


def fragment_options(url: str, *known: str) -> dict[str, str]:
    """Like `options`, for what follows the hash sign. That is never sent to a server."""
    return _parse_options(url, _split(url).fragment, known, "#")


def count_option(given: dict[str, str], name: str, default: int) -> int:
    text = given.get(name, str(default))
    if not text.replace("_", "").isdecimal():
        raise SettingsError(f"The option {name} must be a whole number, not {text!r}.")
    return int(text.replace("_", ""))


def _parse_options(url: str, text: str, known: tuple[str, ...], mark: str) -> dict[str, str]:
    given = dict(parse_qsl(text, keep_blank_values=True))
    if unknown := given.keys() - set(known):
        offer = f"It takes {', '.join(known) or 'none'} after the {mark}."
        raise SettingsError(f"{url.partition(':')[0]}:// has no option {min(unknown)!r}. {offer}")
    return given


def _split(url: str) -> SplitResult:
    try:
        return urlsplit(url)
    except ValueError:
        raise SettingsError(f"The host in a {url.partition(':')[0]}:// URL is malformed.") from None
