import logging
import ssl
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest
import trustme

from streamclust.engine import retry
from tests.connectors.runs import Run
from tests.connectors.servers import WebServer


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    """Files and contexts for TLS on the loopback, under an authority that nobody else trusts."""
    folder, authority = tmp_path_factory.mktemp("tls"), trustme.CA()
    issued = authority.issue_cert("127.0.0.1")
    files = {"ca": authority.cert_pem, "cert": issued.cert_chain_pems[0]}
    files["key"] = issued.private_key_pem
    for name, pem in files.items():
        pem.write_to_path(folder / name)
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    issued.configure_cert(server)
    client = ssl.create_default_context(cafile=folder / "ca")
    return SimpleNamespace(server=server, client=client, **{name: folder / name for name in files})


@pytest.fixture
def short_folder():
    """A socket's path may have only about 100 bytes."""
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


@pytest.fixture
async def harness(request, short_folder, certificates):
    """The other end of a connector, of the class that the test is parametrized with."""
    made = request.param(short_folder, certificates)
    await made.start()
    yield made
    await made.close()


@pytest.fixture
async def launch(caplog, monkeypatch):
    """Start `sc.run` beside the test."""
    caplog.set_level(logging.INFO, "streamclust")
    # The command line, in an earlier test, may have kept the log to its own handler.
    monkeypatch.setattr(logging.getLogger("streamclust"), "handlers", [])
    monkeypatch.setattr(logging.getLogger("streamclust"), "propagate", True)
    monkeypatch.setattr(retry, "FIRST_PAUSE_SECONDS", 0.005)
    monkeypatch.setattr(retry, "LONGEST_PAUSE_SECONDS", 0.05)
    runs = []

    def call(*arguments, **options):
        runs.append(Run(caplog, *arguments, **options))
        return runs[-1]

    yield call
    for run in runs:
        await run.cancel()


@pytest.fixture
async def serve():
    """Start an HTTP server with one handler, and return its URL."""
    servers = []

    async def call(handler, context=None):
        servers.append(server := WebServer(handler, context))
        await server.start()
        return f"{'https' if context else 'http'}://{server.address}/feed"

    yield call
    for server in servers:
        await server.close()
