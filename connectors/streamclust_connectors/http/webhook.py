"""A sink that posts records to a URL."""

from collections.abc import Iterator

from streamclust.connector import Outlet, OutputError, Parcel, RemoteSink
from streamclust_connectors.http.session import Endpoint, plain_failures, status_error
from streamclust_connectors.reconnect import BusyError
from streamclust_connectors.sockets.network import cause_of
from streamclust_connectors.urls import private_identity, public_name

BODY_BYTES = 1 << 18  # A body ends with the line that passes this. Many servers refuse a megabyte.
REQUEST_SECONDS = 30.0


class Webhook(RemoteSink):
    """Posts records as JSON Lines. Only a 2xx status counts as delivered.

    Redirects are not followed, as the 2xx could then answer a GET without the body.
    """

    def __init__(self, url: str) -> None:
        self._endpoint = Endpoint(url)
        self.name, self._identity = public_name(url), private_identity(url)

    @property
    def identity(self) -> str:
        return self._identity

    async def open(self, outlet: Outlet) -> None:
        self._session = self._endpoint.session(REQUEST_SECONDS)
        self._headers = {
            "Content-Type": "application/x-ndjson",
            "Streamclust-State": outlet.state_id,
            "Streamclust-Topic": outlet.topic,
        }

    async def write(self, parcel: Parcel) -> None:
        first = parcel.first
        for body in _bodies(parcel.json_lines()):
            try:
                await self._post(body, first)
            except BusyError:
                raise
            except OSError as error:
                raise OutputError(cause_of(error)) from None
            first += body.count(b"\n")

    async def close(self) -> None:
        await self._session.close()

    async def _post(self, body: bytes, first: int) -> None:
        headers = self._headers | {"Streamclust-First": str(first)}
        with plain_failures():
            async with self._session.post(
                self._endpoint.url, data=body, headers=headers, allow_redirects=False
            ) as response:
                if not 200 <= response.status < 300:
                    raise status_error(response)


def _bodies(lines: bytes) -> Iterator[bytes]:
    start = 0
    while start < len(lines):
        stop = lines.find(b"\n", start + BODY_BYTES) + 1 or len(lines)
        yield lines[start:stop]
        start = stop
