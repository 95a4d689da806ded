"""An HTTP source goes on from a position that release 0.1.0 stored."""

import pytest

from tests.connectors.old_positions import JSON_DECODER, events_after, plant
from tests.connectors.runs import LINES, ROWS
from tests.connectors.source_harnesses import ServerEvents
from tests.connectors.test_reconnect import CSV, download


@pytest.mark.parametrize("takes_ranges", [False, True])
async def test_a_download_goes_on_after_its_last_record(serve, launch, tmp_path, takes_ranges):
    url = await serve(download(CSV, takes_ranges, []))
    consumed = len(b"x,y\n" + b"".join(ROWS[:100]))
    file = {
        "format": {"header": ["x", "y"], "header_line": 1, "delimiter": ",", "format": "csv"},
        "place": [consumed, 102, False],
        "compressed": False,
        "selections": [[["x", "y"], None, None, None, None, None, None, ".", None, 1.0]],
        "encoding": None,
        "lone_returns": False,
        "rows": 0,
        "order": None,
    }
    position = {"file": file, "consumed": consumed, "version": [len(CSV), "None", "None"]}
    await plant(tmp_path / "state", url, position)
    report = await (run := launch(url, state=tmp_path / "state")).end()
    assert (report.accepted, report.rejected) == (500, 0)
    assert run.events == events_after()


@pytest.mark.parametrize("harness", [ServerEvents], indirect=True)
async def test_server_sent_events_go_on_after_their_last_id(harness, launch, tmp_path):
    await plant(tmp_path / "state", harness.url, {"event": "99", "sender": JSON_DECODER})
    await harness.send(LINES)
    await (run := launch(harness.url, state=tmp_path / "state")).took(600)
    assert ((await run.stop()).accepted, run.events) == (500, events_after())
