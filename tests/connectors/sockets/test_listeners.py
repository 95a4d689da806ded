import asyncio
import contextlib
import socket
import struct

import msgpack
import pytest

import streamclust as sc
from streamclust_connectors.sockets import listeners, tls, udp
from tests.connectors.runs import LINES, POINTS, ROWS, expected_events

pytestmark = pytest.mark.slow

PACKED = [msgpack.packb({"x": x, "y": y}) for x, y in POINTS.tolist()]


async def is_dropped(reader):
    with contextlib.suppress(ConnectionError):
        await asyncio.wait_for(reader.read(), 20)
    return True


async def test_many_clients_speak_their_own_formats_in_pieces(launch):
    run = launch("tcp://:0")
    address = await run.address()

    async def client(records):
        _, writer = await asyncio.open_connection(*address)
        data = b"".join(records)
        for at in range(0, len(data), 37):
            writer.write(data[at : at + 37])
            await asyncio.sleep(0)
        writer.close()

    await asyncio.gather(*map(client, [LINES[:20], [b"x,y\n", *ROWS[:20]], PACKED[:20]] * 20))
    await run.took(1200)
    assert ((await run.stop()).accepted, run.rejects) == (1200, [])
    assert "nothing is durable" in run.log()


@pytest.mark.parametrize("records", [LINES, ROWS, PACKED], ids=["json", "csv", "msgpack"])
@pytest.mark.parametrize("resets", [False, True])
async def test_a_client_that_vanishes_loses_only_its_unfinished_record(launch, records, resets):
    run = launch("tcp://:0")
    with socket.create_connection(await run.address()) as client:
        client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", resets, 0))
        client.sendall(b"".join(records[:101])[:-4])
    await run.until(lambda: run.rejects)
    assert (await run.stop()).accepted == 100
    assert "in the middle" in run.rejects[0]["cause"]


async def test_past_a_limit_the_others_are_still_served(launch, monkeypatch):
    monkeypatch.setattr(listeners, "MAX_CLIENTS", 2)
    run = launch("tcp://:0")
    address = await run.address()
    good, huge, extra = [await asyncio.open_connection(*address) for _ in range(3)]
    assert await is_dropped(extra[0])
    huge[1].write(b"\x81\xdb\xff\xff\xff\xff" + bytes(2 << 20))
    assert await is_dropped(huge[0])
    good[1].writelines([*LINES[:9], b"9" * (2 << 20), b"\n", *LINES[9:]])
    await run.took(len(LINES))
    assert (await run.stop()).rejected == 2
    assert run.events == expected_events()
    assert "refused a client" in run.log()
    for _, writer in (good, huge, extra):
        writer.close()


async def test_tls_drops_silent_and_plain_clients(launch, certificates, monkeypatch):
    monkeypatch.setattr(tls, "HANDSHAKE_SECONDS", 0.1)
    run = launch(f"tcp://:0?cert={certificates.cert}&key={certificates.key}")
    for data in (b"", LINES[0]):
        reader, writer = await asyncio.open_connection(*await run.address())
        writer.write(data)
        assert await is_dropped(reader)
        writer.close()
    assert (await run.stop()).accepted == 0
    assert run.log().count("Dropped a client") == 2


async def test_a_tls_client_that_writes_and_closes_at_once_loses_nothing(launch, certificates):
    run = launch(f"tcp://:0?cert={certificates.cert}&key={certificates.key}")

    def send(address):
        plain = socket.create_connection(address)
        with certificates.client.wrap_socket(plain, server_hostname=address[0]) as client:
            client.sendall(b"".join(LINES) * 200)

    await asyncio.to_thread(send, await run.address())
    await run.took(200 * len(LINES))


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("tcp://:0?cert=missing.pem", "No such file"),
        ("tcp://:0?cert=junk.pem", "PEM"),
        ("tcp://:0?key=junk.pem", "certificate"),
        ("tcp://:0?crt=junk.pem", "cert, key"),
        ("tcp://127.0.0.1", "port"),
        ("tcp://[::1:0", "malformed"),
        ("unix://", "path"),
        ("udp://:0?cert=junk.pem", "no option"),
        ("tcp+connect://:0#ca=junk.pem", "PEM"),
        ("http://127.0.0.1:0#ca=junk.pem", "https://"),
        ("ws:///feed", "host"),
    ],
)
def test_a_wrong_url_gets_one_line(cli, tmp_path, url, cause):
    (tmp_path / "junk.pem").write_text("junk")
    result = cli("run", url, "--k", 3)
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert cause in result.err


@pytest.mark.parametrize("scheme", ["tcp", "udp"])
async def test_a_port_in_use_is_an_error(launch, scheme):
    _, port = await launch(f"{scheme}://:0").address()
    with pytest.raises(sc.InputError, match="in use"):
        await launch(f"{scheme}://:{port}").end()


async def test_only_a_stale_socket_file_is_replaced(launch, short_folder):
    path = short_folder / "in.sock"
    path.write_text("precious")
    with pytest.raises(sc.InputError, match="not a socket"):
        await launch(f"unix://{path}").end()
    assert path.read_text() == "precious"
    path.unlink()
    with socket.socket(socket.AF_UNIX) as stale:
        stale.bind(str(path))
    run = launch(f"unix://{path}")
    await run.said("Listening")
    with pytest.raises(sc.InputError, match="in use"):
        await launch(f"unix://{path}").end()
    assert path.is_socket()
    await run.stop()
    assert not path.exists()


async def test_each_udp_sender_has_its_own_header_and_format(launch):
    run = launch("udp://:0", columns="x,y")
    address = await run.address()
    turned = [f"{y!r},{x!r}".encode() for x, y in POINTS.tolist()]
    with contextlib.ExitStack() as stack:
        one, other = (stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in "12")
        for data in (b"a,b\n1,2", b"x,y", ROWS[0]):
            one.sendto(data, address)
        for data in (b"y,x", b"", turned[1], PACKED[2], LINES[3]):
            other.sendto(data, address)
        await run.took(4)
    assert (await run.stop()).rejected == 1
    assert run.events == expected_events(POINTS[:4])


@pytest.mark.parametrize("limit", ["MAX_QUEUED_BYTES", "RECEIVE_BUFFER_BYTES"])
async def test_every_dropped_datagram_is_counted(launch, monkeypatch, limit):
    monkeypatch.setattr(udp, limit, 1 << 17)
    run = launch("udp://:0")
    address = await run.address()
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for line in LINES * 3:
            sender.sendto(line, address)
    await run.said("has dropped")
    accepted = (await run.stop()).accepted
    assert f"dropped {3 * len(LINES) - accepted:,} datagrams in all" in run.log()
