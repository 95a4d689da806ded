"""A sink that posts records to a URL."""

from streamclust.connector import LogLimiter, Outlet, OutputError, Parcel, RemoteSink
from streamclust_connectors.http.session import Endpoint, plain_failures, status_error
from streamclust_connectors.reconnect import BusyError, RefusedError
from streamclust_connectors.sockets.network import cause_of
from streamclust_connectors.urls import private_identity, public_name

BODY_BYTES = 1 << 18  # Only a single record makes a larger body. Many servers refuse a megabyte.
REQUEST_SECONDS = 30.0

_KEPT = "The records are kept"


class _TooLargeError(Exception):
    """The server wants a smaller body."""


class Webhook(RemoteSink):
    """Posts records as JSON Lines. Only a 2xx status counts as delivered.

    Redirects are not followed, as the 2xx could then answer a GET without the body.
    """

    def __init__(self, url: str) -> None:
        self._endpoint = Endpoint(url)
        self.name, self._identity = public_name(url), private_identity(url)
        self._log_limiter = LogLimiter(f"complaints about {self.name}")
        self._body_bytes = BODY_BYTES
        # A parcel that failed halfway comes again whole. To start it over might never get further.
        self._delivered, self._stream = 0, ("", "")

    @property
    def identity(self) -> str:
        return self._identity

    async def open(self, outlet: Outlet) -> None:
        if (outlet.state_id, outlet.topic) != self._stream:
            self._stream, self._delivered = (outlet.state_id, outlet.topic), 0
        self._session = self._endpoint.session(REQUEST_SECONDS)
        self._headers = {
            "Content-Type": "application/x-ndjson",
            "Streamclust-State": outlet.state_id,
            "Streamclust-Topic": outlet.topic,
        }

    async def write(self, parcel: Parcel) -> None:
        lines, start, first = parcel.json_lines(), 0, parcel.first
        while first < self._delivered and start < len(lines):
            start, first = lines.index(b"\n", start) + 1, first + 1
        while start < len(lines):
            stop = lines.rfind(b"\n", start, start + self._body_bytes) + 1
            body = lines[start : stop or lines.index(b"\n", start) + 1]
            try:
                await self._post(body, first)
            except _TooLargeError:
                continue
            except BusyError:
                raise
            except RefusedError as error:
                raise OutputError(
                    f"{error}. That will not pass by itself: check the URL, its credentials, and "
                    f"that the server takes JSON Lines by POST. {_KEPT}"
                ) from None
            except OSError as error:
                raise OutputError(cause_of(error)) from None
            start, first = start + len(body), first + body.count(b"\n")
            self._delivered = first

    async def close(self) -> None:
        await self._session.close()

    async def _post(self, body: bytes, first: int) -> None:
        headers = self._headers | {"Streamclust-First": str(first)}
        with plain_failures():
            async with self._session.post(
                self._endpoint.url, data=body, headers=headers, allow_redirects=False
            ) as response:
                if 200 <= response.status < 300:
                    return
                error = status_error(response)
        if response.status == 413:
            self._halve(body, first)
            if not isinstance(error, BusyError):
                raise _TooLargeError
        raise error

    def _halve(self, body: bytes, first: int) -> None:
        if body.count(b"\n") == 1:
            self._body_bytes = BODY_BYTES  # The server's limit has to change, so it is found anew.
            raise OutputError(
                f"the server answered 413 to record {first} alone, which has {len(body):,} bytes. "
                f"That will not pass by itself: raise the server's limit on a body. {_KEPT}"
            )
        self._body_bytes = len(body) // 2
        self._log_limiter.warn(
            f"{self.name} answered 413 to a body of {len(body):,} bytes. Sending half as much."
        )
