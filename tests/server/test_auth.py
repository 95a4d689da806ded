import asyncio
import gzip
import ssl

import pytest
import trustme

from streamclust.server import bodies, service
from streamclust.server.service import Service
from tests.server.asking import ask


async def raw(client):
    url = (await client.get("/healthz")).url
    return await asyncio.open_connection(url.host, url.port)


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://evil.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Host": "evil.example"},
        {"Host": "127.0.0.1.evil.example", "Origin": "http://127.0.0.1.evil.example"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
async def test_another_sites_page_can_neither_post_nor_read(serve, headers):
    async with serve() as client:
        await ask(client, "POST", "/points", 403, data=b"1,2", headers=headers)
        await ask(client, "GET", "/clusters", 403, headers=headers)
        own = {"Host": "localhost:1", "Origin": "http://localhost:1"}
        assert (await ask(client, "GET", "/clusters", headers=own))["points"] == 0


def test_another_address_needs_a_token(cli, monkeypatch):
    monkeypatch.delenv("STREAMCLUST_TOKEN", raising=False)
    monkeypatch.setattr(Service, "open", None)  # Even without the guard, nothing would be bound.
    result = cli("run", "--k", 2, "--http", "0.0.0.0:0")
    assert result.status == 2
    assert "STREAMCLUST_TOKEN" in result.err


@pytest.mark.parametrize("where", ["file", "environment"])
async def test_a_token_is_asked_for_over_tls_and_never_logged(
    serve, tmp_path, monkeypatch, caplog, where
):
    caplog.set_level("DEBUG")
    authority, context = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(context)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "pem")
    (tmp_path / "token").write_text("s3cret\n")
    monkeypatch.setenv("STREAMCLUST_TOKEN", "s3cret" if where == "environment" else "other")
    locked = Service("0", tmp_path / "token" if where == "file" else None, str(tmp_path / "pem"))
    async with serve(service=locked, ssl=context) as client:
        for wrong in ("", "Bearer s3cre", "Basic s3cret", "Bearer other", "Bearer é"):
            await ask(client, "GET", "/metrics", 401, headers={"Authorization": wrong})
        await ask(client, "GET", "/clusters", headers={"Authorization": "Bearer s3cret"})
        await ask(client, "GET", "/healthz")
    assert locked.url.startswith("https://127.0.0.1:")
    assert "s3cret" not in caplog.text


async def test_large_bodies_are_refused_also_when_they_come_small(serve, monkeypatch):
    monkeypatch.setattr(bodies, "MAX_RECORDS", 10)
    bomb = gzip.compress(b" " * (bodies.MAX_BODY_BYTES + 1))
    async with serve() as client:
        await ask(client, "POST", "/points", 413, data=bomb, headers={"Content-Encoding": "gzip"})
        await ask(client, "POST", "/points", 413, data=b"1,2\n" * 11)
        await ask(
            client,
            "POST",
            "/points",
            400,
            data=b"[" * 100_000,
            headers={"Content-Type": "application/json"},
        )
        assert (await ask(client, "POST", "/points", data=b"1,2\n" * 10))["accepted"] == 10


async def test_slow_clients_are_let_go(serve, monkeypatch):
    monkeypatch.setattr(bodies, "BODY_SECONDS", 0.05)
    async with serve() as client:
        reader, writer = await raw(client)
        writer.write(b"POST /points HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n1,2\n")
        assert b" 408 " in await reader.readline()
        writer.close()
        monkeypatch.setattr(service, "HEADER_SECONDS", 0.05)
        reader, writer = await raw(client)
        writer.write(b"GET /clusters HT")
        assert await reader.read() == b""
        writer.close()
        assert (await ask(client, "GET", "/clusters"))["points"] == 0
