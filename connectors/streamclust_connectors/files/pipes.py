"""Standard input and output, and other pipes."""

import asyncio
import os
import select
import sys

from streamclust.connector import Inlet, InputError, Parcel, Sink, Source, writing
from streamclust_connectors.pump import CHUNK_BYTES, Pump, put_all


class PipeSource(Source):
    """Standard input for `-`, or else a named pipe or a device."""

    def __init__(self, path: str) -> None:
        self.name = "standard input" if path == "-" else path
        self._path, self._pump = path, Pump()

    async def open(self) -> None:
        try:
            # Without the flag, opening a named pipe would wait for its writer.
            flags = os.O_RDONLY | os.O_NONBLOCK
            self._descriptor = os.dup(0) if self._path == "-" else os.open(self._path, flags)
        except OSError as error:
            raise InputError(f"{self.name} cannot be read: {error.strerror}.") from error

    async def read(self, inlet: Inlet) -> None:
        feed = inlet.decoder.feed(self.name)
        while data := await self._pump.read(self._next_chunk, inlet):
            await self._pump.push(inlet, feed, data)
        await put_all(inlet, feed.end())

    async def drain(self) -> None:
        await self._pump.quiet()

    async def close(self) -> None:
        os.close(self._descriptor)

    async def _next_chunk(self) -> bytes:
        if not self._is_readable():
            loop, readable = asyncio.get_running_loop(), asyncio.Event()
            loop.add_reader(self._descriptor, readable.set)
            try:
                await readable.wait()
            finally:
                loop.remove_reader(self._descriptor)
        data = bytearray()
        try:
            while more := os.read(self._descriptor, CHUNK_BYTES):
                data += more
                if len(data) >= CHUNK_BYTES or not self._is_readable():
                    break
        except OSError as error:
            raise InputError(f"{self.name} cannot be read: {error.strerror}.") from error
        return bytes(data)

    def _is_readable(self) -> bool:
        poll = select.poll()
        poll.register(self._descriptor, select.POLLIN)
        return bool(poll.poll(0))


class StdoutSink(Sink):
    """Writes JSON Lines. After a crash it repeats what followed the last checkpoint."""

    def __init__(self, _: str = "-") -> None:
        self.name, self._stream = "standard output", sys.stdout

    async def write(self, parcel: Parcel) -> None:
        await asyncio.to_thread(self._write, parcel.json_lines().decode())

    def _write(self, text: str) -> None:
        with writing(self.name):
            self._stream.write(text)
            self._stream.flush()
