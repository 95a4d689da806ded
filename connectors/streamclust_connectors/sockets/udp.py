"""A source that listens for UDP datagrams."""

import asyncio
import contextlib
import logging
import socket
import sys
from collections.abc import Iterator
from typing import Any

from streamclust.connector import Batch, Decoder, Inlet, LogLimiter, Source, join_batches
from streamclust_connectors.inbox import Inbox
from streamclust_connectors.message_decoder import MessageDecoder
from streamclust_connectors.pump import INLINE_BYTES, Pump
from streamclust_connectors.sockets import network
from streamclust_connectors.urls import fragment_options, host_and_port, options, public_name

MAX_SENDERS = 1024  # The one that has been silent longest loses its CSV header.
MAX_QUEUED_BYTES = 16 << 20
RECEIVE_BUFFER_BYTES = 8 << 20
DATAGRAMS_PER_READ = 4096

_MAX_DATAGRAM_BYTES = 1 << 16
_SO_MEMINFO, _DROPS = 55, slice(32, 36)  # Linux's socket counters, and the drop count in them

log = logging.getLogger("streamclust")

Datagram = tuple[bytes, Any]  # with its sender's address


class UdpSource(Source):
    """Receives records in UDP datagrams.

    UDP has no back-pressure, so datagrams that don't fit in the queue are dropped and counted.
    """

    listens = True

    def __init__(self, url: str) -> None:
        options(url)
        fragment_options(url)
        self._address, self.name = host_and_port(url), public_name(url)
        self._pump, self._log_limiter = Pump(), LogLimiter("complaints about dropped datagrams")
        self._inbox: Inbox[Datagram] = Inbox(MAX_QUEUED_BYTES)
        self._senders: dict[Any, MessageDecoder] = {}
        self._dropped = self._dropped_by_system = 0

    async def open(self) -> None:
        self._socket = await network.bind(self.name, self._address, socket.SOCK_DGRAM)
        size_bytes = RECEIVE_BUFFER_BYTES
        while size_bytes > _MAX_DATAGRAM_BYTES:  # Linux caps the size; other systems refuse it.
            with contextlib.suppress(OSError):
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size_bytes)
                return
            size_bytes //= 2

    async def read(self, inlet: Inlet) -> None:
        def wants_more(datagrams: list[Datagram]) -> bool:
            return inlet.decoder.wants_more([data for data, _ in datagrams], are_messages=True)

        loop = asyncio.get_running_loop()
        loop.add_reader(self._socket, self._receive)
        log.info(f"Listening on {network.local_url('udp', self._socket)}.")
        try:
            while datagrams := await self._pump.gather(self._inbox.take, wants_more):
                inline = sum(len(data) for data, _ in datagrams) <= INLINE_BYTES
                await self._pump.put(inlet, self._decode_all(inlet.decoder, datagrams), inline)
        finally:
            loop.remove_reader(self._socket)

    async def drain(self) -> None:
        await self._pump.quiet()
        while network.any_readable([self._socket]):
            await self._pump.quiet()

    async def close(self) -> None:
        self._socket.close()
        self._log_limiter.flush()
        if self._dropped:
            log.warning(f"{self.name} dropped {self._dropped:,} datagrams in all.")

    def _receive(self) -> None:
        before = self._dropped
        with contextlib.suppress(BlockingIOError):
            for _ in range(DATAGRAMS_PER_READ):
                datagram = self._socket.recvfrom(_MAX_DATAGRAM_BYTES)
                if self._inbox.is_full:
                    self._dropped += 1
                else:
                    self._inbox.add(datagram, len(datagram[0]))
        self._count_system_drops()
        if self._dropped > before:
            self._log_limiter.warn(
                f"{self.name} has dropped {self._dropped:,} datagrams that came faster than they "
                "could be taken. Send more records in each, or use TCP."
            )

    def _count_system_drops(self) -> None:
        if sys.platform == "linux":
            with contextlib.suppress(OSError):
                counters = self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _DROPS.stop)
                total = int.from_bytes(counters[_DROPS], sys.byteorder)
                self._dropped += (total - self._dropped_by_system) % (1 << 32)
                self._dropped_by_system = total

    def _decode_all(self, decoder: Decoder, datagrams: list[Datagram]) -> Iterator[Batch]:
        by_sender: dict[Any, list[bytes]] = {}
        for data, address in datagrams:
            by_sender.setdefault(address, []).append(data)
        parts = [self._sender(decoder, address).decode(sent) for address, sent in by_sender.items()]
        if len(batch := join_batches(parts)):
            yield batch

    def _sender(self, decoder: Decoder, address: Any) -> MessageDecoder:
        sender = self._senders.pop(address, None) or MessageDecoder(decoder, self.name)
        self._senders[address] = sender
        if len(self._senders) > MAX_SENDERS:
            del self._senders[next(iter(self._senders))]
        return sender
