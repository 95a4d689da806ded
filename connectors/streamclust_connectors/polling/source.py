"""The entry point of `--poll`."""

from streamclust.connector import Source
from streamclust_connectors.files.whole import path_of
from streamclust_connectors.polling.file import PolledFile


def open_polled(address: str) -> Source:
    if not address.lower().startswith(("http://", "https://")):
        return PolledFile(path_of(address))
    from streamclust_connectors.polling.url import PolledUrl  # aiohttp is slow to load.

    return PolledUrl(address)
