"""A daemon polls overlapping snapshots through outages and kills."""

import asyncio
import json
import random

import pytest
from aiohttp import web

from tests.connectors.polling.feeds import place
from tests.processes import until

pytestmark = pytest.mark.slow


class Window:
    """Serves a table's rows, newest first, and moves on each time that a snapshot was taken."""

    def __init__(self, header, rows, width, step, seed):
        self.header, self.rows, self.width, self.step = header, rows, width, step
        self.end, self.is_over, self.outages, self.random = step, False, 0, random.Random(seed)

    async def __call__(self, request):
        if request.headers.get("If-None-Match") == f'"{self.end}"':
            if self.end >= len(self.rows):
                self.is_over = True
                return web.Response(status=304)
            self.end += self.step
        rows = self.rows[max(0, self.end - self.width) : self.end][::-1]
        text = f"{self.header},revision\n" + "".join(f"{row},{self.end}\n" for row in rows)
        headers = {"ETag": f'"{self.end}"'}
        if self.end > self.step and self.random.random() < 0.25:
            self.outages += 1
            if (text := self.random.choice([None, "<html>Down</html>", text[:-3]])) is None:
                return web.Response(status=502)
        return web.Response(text=text, headers=headers)


async def poll_through_kills(start, address, window, kills, *flags):
    command = ["run", address, "--poll", "0.02s", "--k", 5, "--state", "state", "--id", "id"]
    command += ["--time", "time", "--labels", "labels.jsonl", "--record", "polled.rec", *flags]
    moments = random.Random(1)
    for end in [*sorted(moments.sample(range(len(window.rows) * 9 // 10), kills)), None]:
        daemon, goal = start(*command), end and max(end, window.end + 1)
        await until(
            lambda daemon=daemon, goal=goal: (
                window.is_over or (goal and window.end >= goal) or daemon.poll() is not None
            )
        )
        assert daemon.poll() is None, daemon.err
        await asyncio.sleep(moments.uniform(0, 0.03))
        daemon.terminate() if end is None else daemon.kill()
        await asyncio.to_thread(daemon.status)


async def test_each_id_counts_once_and_the_recording_replays(start, serve, tmp_path):
    rows = ["q{},{},{},{}".format(n, 1_700_000_000 + n, *place(n)) for n in range(1000)]
    window = Window("id,time,lat,lon", rows, width=120, step=25, seed=0)
    await poll_through_kills(start, await serve(window), window, 3)
    labels = map(json.loads, (tmp_path / "labels.jsonl").read_text().splitlines())
    assert [one["id"] for one in labels] == [f"q{n}" for n in range(1000)]
    assert window.outages
    replay = start("replay", "polled.rec", "--verify")
    assert replay.status() == 0, replay.err
