"""What the connectors that speak HTTP share: sessions, and errors that leak no secret."""

import contextlib
import http.client
import socket
from collections.abc import Iterator
from urllib.parse import urlsplit

import aiohttp

from streamclust.connector import VERSION, SettingsError
from streamclust_connectors.reconnect import RefusedError
from streamclust_connectors.sockets import network
from streamclust_connectors.sockets.tls import client_context
from streamclust_connectors.urls import fragment_options, host_and_port

_TRANSIENT_STATUSES = (408, 429)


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

    def session(self, total_seconds: float | None = None) -> aiohttp.ClientSession:
        return aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=self._tls or True, socket_factory=_make_socket),
            timeout=aiohttp.ClientTimeout(total_seconds, sock_connect=network.CONNECT_SECONDS),
            # A server that compresses as it sends gives no length, and holds records back.
            headers={"User-Agent": f"streamclust/{VERSION}", "Accept-Encoding": "identity"},
            auto_decompress=False,
            read_bufsize=network.BUFFER_BYTES,
        )


def status_error(status: int) -> ConnectionError:
    text = f"the server answered {status} {http.client.responses.get(status, '')}".rstrip()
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
    except aiohttp.ClientConnectorError as error:
        raise error.os_error from None
    except aiohttp.WSServerHandshakeError as error:
        if error.status >= 400:
            raise status_error(error.status) from None
        raise RefusedError("the server does not speak WebSocket there") from None
    except aiohttp.TooManyRedirects:
        raise RefusedError("the server redirects without end") from None
    except (aiohttp.InvalidURL, aiohttp.NonHttpUrlClientError):
        raise RefusedError("the URL, or one that it redirects to, is not valid") from None
    except (aiohttp.ClientResponseError, aiohttp.http.HttpProcessingError):
        raise ConnectionError("the answer is not valid HTTP") from None
    except aiohttp.ClientError:
        raise ConnectionError("the connection broke") from None


def _make_socket(address: aiohttp.AddrInfoType) -> socket.socket:
    made = socket.socket(*address[:3])
    network.keep_alive(made)
    return made
