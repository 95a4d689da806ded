"""What the connectors that speak HTTP share: sessions, and errors that leak no secret.

The user's headers and the proxy are chosen anew for each request that a redirect leads to. They are
never a session's defaults, which aiohttp would hand to any host, and to the proxy.
"""

import contextlib
import email.utils
import http.client
import socket
import time
import urllib.request
from collections.abc import Iterator, Mapping
from typing import Protocol
from urllib.parse import urlsplit

import aiohttp
from yarl import URL

from streamclust.connector import VERSION, SettingsError
from streamclust_connectors.reconnect import BusyError, RefusedError
from streamclust_connectors.sockets import network
from streamclust_connectors.sockets.tls import client_context
from streamclust_connectors.urls import fragment_options, host_and_port

_TRANSIENT_STATUSES = (408, 425, 429)
_RESUMING_HEADERS = ("last-event-id", "range")  # The user's would make a source repeat records.


class RequestOptions(Protocol):
    """The part of `inlet.options` that shapes a request."""

    @property
    def request_header(self) -> tuple[tuple[str, str], ...]: ...
    @property
    def send(self) -> str | None: ...
    @property
    def proxy(self) -> str | None: ...


class _OtherOriginError(aiohttp.ClientError):
    """A redirect leads to a server that must not get the text of `--send`."""


class Endpoint:
    """An HTTP or WebSocket URL. A trailing `#ca=FILE` names the CA certificates to trust."""

    def __init__(self, url: str) -> None:
        host_and_port(url, default_port=0)
        parts = urlsplit(url)
        if not parts.hostname:
            raise SettingsError(f"{parts.scheme}:// needs a host.")
        ca = fragment_options(url, "ca").get("ca")
        if ca is not None and parts.scheme in ("http", "ws"):
            raise SettingsError(f"{parts.scheme}:// has no TLS. Use {parts.scheme}s:// with #ca.")
        self.url, self._tls = url.partition("#")[0], client_context(ca) if ca else None

    def session(
        self, total_seconds: float | None = None, options: RequestOptions | None = None
    ) -> aiohttp.ClientSession:
        """Return a session that heeds `--request-header` and `--proxy`."""

        async def prepare(
            request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
        ) -> aiohttp.ClientResponse:
            if options is None:
                return await send(request)
            if is_same_origin(URL(self.url), request.url):
                own = {name for name in _RESUMING_HEADERS if name in request.headers}
                given = [pair for pair in options.request_header if pair[0].lower() not in own]
                for name, _ in given:
                    request.headers.popall(name, None)
                request.headers.extend(given)
            elif options.send is not None:
                raise _OtherOriginError
            request.proxy = _choose_proxy(options.proxy, request.url)
            return await send(request)

        return aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=self._tls or True, socket_factory=_make_socket),
            timeout=aiohttp.ClientTimeout(total_seconds, sock_connect=network.CONNECT_SECONDS),
            # A server that compresses as it sends gives no length, and holds records back.
            headers={"User-Agent": f"streamclust/{VERSION}", "Accept-Encoding": "identity"},
            auto_decompress=False,
            read_bufsize=network.BUFFER_BYTES,
            middlewares=[prepare],
        )

    def get(
        self, session: aiohttp.ClientSession, headers: Mapping[str, str]
    ) -> contextlib.AbstractAsyncContextManager[aiohttp.ClientResponse]:
        """Ask for the URL, and follow redirects. Use it inside `plain_failures`."""
        return session.get(self.url, headers=headers)


def status_error(
    response: aiohttp.ClientResponse | aiohttp.ClientResponseError, peer: str = "the server"
) -> ConnectionError:
    """Return the failure that a status stands for, with the wait that `Retry-After` asks for."""
    status = response.status
    text = f"{peer} answered {status} {http.client.responses.get(status, '')}".rstrip()
    if seconds := _parse_retry_after(response.headers or {}):
        return BusyError(text, seconds)
    is_refusal = 400 <= status < 500 and status not in _TRANSIENT_STATUSES
    return RefusedError(text) if is_refusal else ConnectionError(text)


@contextlib.contextmanager
def plain_failures() -> Iterator[None]:
    """Turn aiohttp's exceptions, whose texts may quote the whole URL, into `OSError`s."""
    try:
        yield
    except TimeoutError:
        raise TimeoutError from None
    except aiohttp.ClientConnectorCertificateError as error:
        raise error.certificate_error from None
    except aiohttp.ClientProxyConnectionError as error:
        cause = network.cause_of(error.os_error)
        raise ConnectionError(f"the proxy cannot be reached ({cause})") from None
    except aiohttp.ClientHttpProxyError as error:
        raise status_error(error, "the proxy") from None
    except _OtherOriginError:
        raise RefusedError(
            "the server redirects to another origin, which --send is kept from. "
            "If you trust that server, give its URL"
        ) from None
    except aiohttp.ClientConnectorError as error:
        raise error.os_error from None
    except aiohttp.WSServerHandshakeError as error:
        if error.status >= 400:
            raise status_error(error) from None
        raise RefusedError("the server does not speak WebSocket there") from None
    except aiohttp.TooManyRedirects:
        raise RefusedError("the server redirects without end") from None
    except (aiohttp.InvalidURL, aiohttp.NonHttpUrlClientError):
        raise RefusedError("the URL, or one that it redirects to, is not valid") from None
    except (aiohttp.ClientResponseError, aiohttp.http.HttpProcessingError):
        raise ConnectionError("the answer is not valid HTTP") from None
    except aiohttp.ClientError:
        raise ConnectionError("the connection broke") from None


def is_same_origin(first: URL, other: URL) -> bool:
    """Compare origins. A host's move from port 80 to TLS on port 443 counts as staying."""
    before, after = ((url.scheme in ("https", "wss"), url.port) for url in (first, other))
    is_upgrade = (before, after) == ((False, 80), (True, 443))
    return first.raw_host == other.raw_host and (before == after or is_upgrade)


def _choose_proxy(given: str | None, url: URL) -> URL | None:
    if given == "env":
        if urllib.request.proxy_bypass(f"{url.host_subcomponent}:{url.port}"):
            return None
        found = urllib.request.getproxies()
        names = (url.scheme, url.scheme.replace("ws", "http"), "all")
        given = next((found[name] for name in names if name in found), None)
    if given is None:
        return None
    with contextlib.suppress(ValueError):
        proxy = URL(given if "://" in given else f"http://{given}")
        if proxy.scheme in ("http", "https") and proxy.host:
            return proxy
    # The URL is not shown, since it may hold a password.
    raise SettingsError("--proxy: the proxy must be a URL such as http://127.0.0.1:3128.")


def _parse_retry_after(headers: Mapping[str, str]) -> float:
    """Return the seconds to wait. A date is compared with the server's own clock, if it has one."""
    text = headers.get("Retry-After", "").strip()
    if text.isdecimal():
        return float(text)
    now = _parse_date(headers.get("Date", "")) or time.time()
    return max(0.0, (_parse_date(text) or now) - now)


def _parse_date(text: str) -> float | None:
    try:
        parts = email.utils.parsedate_tz(text)
        return parts and float(email.utils.mktime_tz(parts))
    except (ValueError, OverflowError):
        return None


def _make_socket(address: aiohttp.AddrInfoType) -> socket.socket:
    made = socket.socket(*address[:3])
    network.keep_alive(made)
    return made
