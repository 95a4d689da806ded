"""Headers, proxies, subscriptions and pauses, against servers on the loopback."""

import asyncio
import base64
import json
import os
from types import SimpleNamespace

import pytest
from aiohttp import web

import streamclust as sc
from streamclust.engine import retry
from streamclust_connectors.http import feed, repeats
from tests.connectors.runs import LINES, POINTS, ROWS, expected_events
from tests.connectors.servers import StreamServer
from tests.streams import json_lines

pytestmark = pytest.mark.slow

KEY = "k3y-0f-the-f33d"
HEADER = f"X-Api-Key: {KEY}"
SUBSCRIBE = json.dumps({"op": "subscribe", "token": "swordfish"})
BODY = b"".join(LINES[:20])


@pytest.fixture
def pauses(monkeypatch):
    """Note the pauses between attempts, and cut them short."""
    noted = []

    async def sleep(seconds):
        noted.append(seconds)
        await asyncio.sleep(0.001)

    for module in (retry, feed):
        monkeypatch.setattr(
            module, "asyncio", SimpleNamespace(to_thread=asyncio.to_thread, sleep=sleep)
        )
    return noted


@pytest.fixture
async def listen():
    servers = []

    async def call(handler):
        servers.append(server := StreamServer(handler))
        await server.start()
        return server.address

    yield call
    for server in servers:
        await server.close()


def in_turn(*answers):
    """Give the answers, bytes without a length, and then 204."""
    rest = iter(answers)

    async def handle(request):
        if not isinstance(answer := next(rest, web.Response(status=204)), bytes):
            return answer
        await (response := web.StreamResponse()).prepare(request)
        await response.write(answer)
        return response

    return handle


def events(body):
    return web.Response(body=body, content_type="text/event-stream")


def points_for(seen):
    async def handle(request):
        seen.append(request.headers)
        if not (socket := web.WebSocketResponse()).can_prepare(request):
            return web.Response(body=BODY)
        await socket.prepare(request)
        await socket.send_bytes(BODY)
        await socket.receive()
        return socket

    return handle


def assert_hidden(run, folder, *secrets):
    stored = b"".join(path.read_bytes() for path in folder.rglob("*") if path.is_file())
    for secret in secrets:
        assert secret not in run.log() + repr(run.rejects)
        assert secret.encode() not in stored


@pytest.mark.parametrize("scheme", ["http", "ws"])
async def test_headers_follow_a_redirect_only_within_the_origin(serve, launch, scheme):
    home, abroad = [], []
    other = await serve(points_for(abroad))

    async def handle(request):
        home.append(request.headers)
        return web.Response(status=302, headers={"Location": other if home[1:] else "/moved"})

    url = (await serve(handle)).replace("http://", f"{scheme}://me:word@")
    await launch(url, request_header=[HEADER, "User-Agent: mine"]).took(20)
    assert [(one["X-Api-Key"], one.getall("User-Agent")) for one in home] == [(KEY, ["mine"])] * 2
    assert all("Authorization" in one for one in home)
    assert not {"X-Api-Key", "Authorization"} & abroad[0].keys()


async def test_a_subscription_is_not_sent_to_another_origin(serve, launch):
    other = await serve(points_for(abroad := []))
    url = await serve(in_turn(web.Response(status=307, headers={"Location": other})))
    with pytest.raises(sc.InputError, match="another origin"):
        await launch(url.replace("http", "ws"), send=SUBSCRIBE).end()
    assert not abroad


@pytest.mark.parametrize("scheme", ["https", "wss"])
async def test_a_tunnel_shows_the_proxy_only_its_own_password(
    serve, listen, launch, certificates, scheme
):
    url, heads = await serve(points_for(seen := []), certificates.server), []

    async def copy(reader, writer):
        while data := await reader.read(65536):
            writer.write(data)
        writer.close()

    async def tunnel(reader, writer):
        heads.append(await reader.readuntil(b"\r\n\r\n"))
        port = int(heads[-1].split()[1].removeprefix(b"127.0.0.1:"))
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
        try:
            await asyncio.gather(copy(reader, far_writer), copy(far_reader, writer))
        finally:
            far_writer.close()

    url = f"{url.replace('https', scheme)}#ca={certificates.ca}"
    await launch(url, proxy=f"http://me:word@{await listen(tunnel)}", request_header=HEADER).took(
        20
    )
    assert base64.b64encode(b"me:word") in heads[0]
    assert KEY.encode() not in heads[0]
    assert (seen[0]["X-Api-Key"], seen[0].get("Proxy-Authorization")) == (KEY, None)


@pytest.mark.parametrize("scheme", ["http", "ws"])
@pytest.mark.parametrize(
    ("flag", "no_proxy", "is_used"),
    [(None, "", False), ("env", "", True), ("env", "localhost,127.0.0.1", False)],
)
async def test_the_proxy_of_the_environment_is_used_only_when_asked_for(
    serve, launch, monkeypatch, scheme, flag, no_proxy, is_used
):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    url, proxy = await serve(points_for(direct := [])), await serve(points_for(proxied := []))
    monkeypatch.setenv("HTTP_PROXY", proxy.removesuffix("/feed"))
    monkeypatch.setenv("NO_PROXY", no_proxy)
    await launch(url.replace("http", scheme), proxy=flag).took(20)
    assert (bool(proxied), bool(direct)) == (is_used, not is_used)


@pytest.mark.parametrize("role", ["http", "ws", "webhook"])
async def test_retry_after_is_heeded_up_to_an_hour(serve, launch, pauses, role):
    dated = {"Date": "Sun, 06 Nov 1994 08:49:37 GMT", "Retry-After": "Sun Nov  6 08:51:37 1994"}
    asked = [{"Retry-After": "60"}, dated, {"Retry-After": "9" * 400}, {"Retry-After": "soon"}]
    url = await serve(in_turn(*(web.Response(status=429, headers=one) for one in asked)))
    run = launch([POINTS], [url]) if role == "webhook" else launch(url.replace("http", role))
    await asyncio.gather(run.end(), return_exceptions=True)
    assert pauses[:3] == [60, 120, 3600]
    assert pauses[3] < 1
    assert "429 Too Many Requests. Trying again in 60 s." in run.log()


async def test_a_server_sent_retry_holds_for_later_connections(serve, launch, pauses):
    answers = events(b"retry: 7500\n\n"), events(b"retry: 1s\ndata: %s\n" % LINES[0])
    await launch(await serve(in_turn(*answers))).end()
    assert pauses == [7.5, 7.5]


async def test_where_selects_by_the_type_of_an_event(serve, launch):
    ping = b'event: ping\ndata: {"x": 0, "y": 0}\n\n: alive\n\ndata: {"x": 1, "y": 1}\n\n'
    body = b"".join(b"%sevent: ride\ndata: %s\n" % (ping, line) for line in LINES[:50])
    run = launch(await serve(in_turn(events(body))), where="event=ride")
    assert ((await run.end()).rejected, run.events) == (0, expected_events(POINTS[:50]))


async def test_a_websocket_subscribes_each_time_and_hides_the_echo(serve, launch, tmp_path):
    halves = iter([LINES[:300], LINES[300:]])

    async def handle(request):
        await (socket := web.WebSocketResponse()).prepare(request)
        text, key = await socket.receive_str(), request.headers["X-Api-Key"]
        for line in next(halves, []) if (text, key) == (SUBSCRIBE, KEY) else []:
            await socket.send_bytes(line)
        for echo in (text, json.dumps({"x": key, "y": "swordfish"}), f"welcome,{key}"):
            await socket.send_str(echo)
        await socket.close(code=1008, message=f"{key} may not subscribe".encode())
        return socket

    url = (await serve(handle)).replace("http", "ws")
    stores = {"state": tmp_path / "state", "record": tmp_path / "recording"}
    run = launch(url, send=SUBSCRIBE, request_header=HEADER, **stores)
    await run.took(600)
    await run.said(r"code 1008 \(policy violation\): '\*\*\* may not subscribe'")
    await run.stop()
    assert run.events == expected_events()
    assert any("***" in reject["cause"] for reject in run.rejects)
    assert_hidden(run, tmp_path, KEY, "swordfish")


@pytest.mark.parametrize("end", ["", "\n", "\r\n"])
async def test_a_tcp_feed_gets_one_line_on_each_connection(listen, launch, tmp_path, end):
    halves, lines = iter([ROWS[:300], ROWS[300:]]), []

    async def handle(reader, writer):
        lines.append(await reader.readline())
        writer.write(b"".join([b"x,y\n", *next(halves, []), b"1,bye " + lines[-1]]))

    run = launch(f"tcp+connect://{await listen(handle)}", send=f"AUTH {KEY}{end}", state=tmp_path)
    await run.took(600)
    await run.stop()
    assert lines[:2] == [f"AUTH {KEY}{end or chr(10)}".encode()] * 2
    assert run.rejects
    assert_hidden(run, tmp_path, KEY)


async def test_a_key_that_a_message_cuts_short_is_hidden_too(serve, launch, tmp_path):
    key = "ey" + "J9x" * 500
    url = await serve(in_turn(BODY + json.dumps({"x": key, "y": 1}).encode() + b"\n"))
    run = launch(url, request_header=f"Authorization: Bearer {key}", state=tmp_path)
    assert (await run.end()).rejected == 1
    assert_hidden(run, tmp_path, key[:8])


async def test_an_echo_that_ends_the_run_is_hidden_in_the_error(serve, launch):
    url = await serve(in_turn(web.Response(text=f"a,{KEY}\n1,2\n")))
    with pytest.raises(sc.StreamclustError, match=r"\*\*\*") as raised:
        await launch(url, request_header=HEADER, columns="x,y").end()
    assert KEY not in str(raised.value)


async def test_a_repeated_body_counts_once_through_restarts(serve, launch, pauses, tmp_path):
    changed = b"".join([*LINES[:19], LINES[20]])
    answers = [BODY, BODY, b"", BODY, BODY, web.Response(status=204), BODY, changed, changed]
    url = await serve(in_turn(*answers))
    run = launch(url, state=tmp_path)
    assert (await run.end()).accepted == 20
    assert [pause for pause in pauses if pause > 1] == [5, 5, 10]
    assert run.log().count("--poll") == 1
    assert (await launch(url, state=tmp_path).end()).accepted == 20


@pytest.mark.parametrize(("row", "silence_seconds"), [(ROWS[30], 1e6), (ROWS[0], 0.01)])
async def test_a_stream_after_a_body_that_ended_is_not_held_back(
    serve, launch, monkeypatch, row, silence_seconds
):
    monkeypatch.setattr(repeats, "SILENCE_SECONDS", silence_seconds)
    bodies = [b"x,y\n" + row, b"x,y\n" + b"".join(ROWS[:20])]

    async def handle(request):
        await (response := web.StreamResponse()).prepare(request)
        await response.write(bodies.pop())
        if not bodies:
            await asyncio.Event().wait()
        return response

    await (run := launch(await serve(handle))).took(21)
    assert run.model.points == 21


async def test_a_json_document_that_is_read_once_points_to_poll(serve, launch, tmp_path):
    url = await serve(in_turn(*(web.json_response(POINTS[:n].tolist()) for n in (20, 21))))
    await (run := launch(url, state=tmp_path)).end()
    assert "--poll" in run.log()
    with pytest.raises(sc.InputError, match=r"has changed.*--poll"):
        await launch(url, state=tmp_path).end()


async def test_a_webhook_halves_its_body_and_never_starts_over(serve, launch):
    rows, sizes = [], []

    async def handle(request):
        sizes.append(len(body := await request.text()))
        if len(body) > 1000 or len(sizes) % 3 == 0:
            return web.Response(status=413 if len(body) > 1000 else 503)
        assert int(request.headers["Streamclust-First"]) == len(rows)
        rows.extend(label["row"] for label in json_lines(body))
        return web.Response()

    await launch([POINTS], labels=await serve(handle)).end()
    assert rows == list(range(600))
    assert sizes[0] / 2 - 100 < sizes[1] <= sizes[0] / 2


@pytest.mark.parametrize(("status", "advice"), [(413, "record 0 alone"), (401, "credentials")])
async def test_a_webhook_says_what_will_not_pass_and_keeps_it(serve, launch, status, advice):
    taken = []

    async def handle(request):
        if advice not in run.log():
            return web.Response(status=status)
        taken.extend(json_lines(await request.text()))
        return web.Response()

    await (run := launch([POINTS], [await serve(handle)])).end()
    assert "will not pass by itself" in run.log()
    assert taken == expected_events()


async def test_heartbeats_do_not_decide_the_columns_of_events(serve, launch):
    ping = b'event: ping\ndata: {"ts": 1700000000, "seq": 1}\n\n'
    body = b"".join(b"%sdata: %s\n" % (ping * (n % 50 == 0), LINES[n]) for n in range(600))
    await (run := launch(await serve(in_turn(events(ping), events(body))))).end()
    assert run.events == expected_events()


async def test_a_greeting_decides_no_columns_and_shows_no_key(serve, launch, tmp_path):
    async def handle(request):
        await (socket := web.WebSocketResponse()).prepare(request)
        await socket.send_json({"type": "welcome", "version": 2, "heartbeat": 30})
        await socket.send_json({"type": "ack", "id": 1, "request": await socket.receive_json()})
        await socket.send_str(f"authenticated with {request.headers['X-Api-Key']}")
        for line in LINES:
            await socket.send_bytes(line)
        await socket.receive()
        return socket

    url = (await serve(handle)).replace("http", "ws")
    stores = {"state": tmp_path / "state", "record": tmp_path / "recording"}
    run = launch(url, send=SUBSCRIBE, request_header=HEADER, **stores)
    await run.took(600)
    await run.stop()
    assert run.events == expected_events()
    assert_hidden(run, tmp_path, KEY, "swordfish")
