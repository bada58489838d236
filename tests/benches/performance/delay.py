"""Relays TCP, delaying everything by a fixed time in each direction.

Usage: delay.py MILLISECONDS HOST FROM_PORT:TO_PORT...
"""

import asyncio
import sys
from contextlib import suppress

# Once this many reads wait to be passed on, their side is read no further.
MAX_DELAYED_READS = 4096


async def relay(source: asyncio.StreamReader, sink: asyncio.StreamWriter, delay: float) -> None:
    now = asyncio.get_running_loop().time
    delayed: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue(MAX_DELAYED_READS)

    async def read() -> None:
        with suppress(OSError):
            while data := await source.read(1 << 20):
                await delayed.put((now() + delay, data))
        await delayed.put((now() + delay, b""))

    reading = asyncio.create_task(read())
    with suppress(OSError):
        while (next_read := await delayed.get())[1]:
            await asyncio.sleep(next_read[0] - now())
            sink.write(next_read[1])
            await sink.drain()
    reading.cancel()
    sink.close()


async def serve(host: str, port: int, target: int, delay: float) -> None:
    async def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            far_reader, far_writer = await asyncio.open_connection(host, target)
        except OSError:
            return writer.close()
        await asyncio.gather(relay(reader, far_writer, delay), relay(far_reader, writer, delay))

    await (await asyncio.start_server(accept, host, port)).serve_forever()


async def main(milliseconds: str, host: str, *routes: str) -> None:
    pairs = (map(int, route.split(":")) for route in routes)
    await asyncio.gather(*(serve(host, port, to, int(milliseconds) / 1000) for port, to in pairs))


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
