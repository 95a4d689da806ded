"""Brokers in shards, in this process. `tests/ray` kills workers and nodes."""

import asyncio
import datetime
import json

import aiohttp
import pytest

import streamclust as sc
from streamclust.engine.shards import brokers, pool
from streamclust.engine.state.checkpoints import read_state
from streamclust_connectors.brokers import kafka
from tests.connectors.broker_servers import MockKafka, Redis, free_port
from tests.processes import until
from tests.streams import blobs

pytestmark = pytest.mark.slow


def messages(seed, count, **more):
    return [json.dumps({"x": x, "y": y} | more) for x, y in blobs(seed, count).tolist()]


@pytest.fixture(autouse=True)
def quick_turns(monkeypatch):
    monkeypatch.setattr(brokers, "TURN_SECONDS", 0.02)


@pytest.fixture
async def topic():
    broker = MockKafka(partitions=5)
    await broker.start()
    yield broker
    await broker.close()


class Running:
    def __init__(self, sources, model=None, **options):
        self.model, self.events = model or sc.IncrementalKMedian(4), []
        self._stop = asyncio.Event()
        run = sc.run(sources, self.model, self.events.append, stop=self._stop, **options)
        self.task = asyncio.create_task(run)

    async def holds(self, points):
        await until(lambda: self.task.done() or self.model.points >= points)
        assert self.model.points == points, self.task.done() and self.task.result()

    async def stop(self):
        self._stop.set()
        return await self.task


async def test_each_message_counts_once_and_the_journal_repeats_the_events(topic, tmp_path):
    options = {"shards": 3, "state": tmp_path / "state", "checkpoint_every": 999}
    run = Running(topic.url, **options, rejects=tmp_path / "rejects.jsonl")
    for partition in range(4):  # The last stays quiet.
        topic.publish([*messages(partition, 1500), "{oops"], partition)
    await run.holds(6000)
    topic.publish(messages(9, 1), 2)  # A single point shows too.
    await run.holds(6001)
    assert (
        read_state(tmp_path / "state").model.to_bytes() == run.model.to_bytes()
    )  # from the journal
    assert (await run.stop()).rejected == 4
    assert (tmp_path / "rejects.jsonl").read_text().count("in kafka://") == 4
    topic.publish(messages(5, 10), 4)
    await (run := Running(topic.url, **options)).holds(6011)
    assert run.model.summary().weights.sum() == 6011
    await run.stop()


async def test_a_new_partition_is_picked_up(topic, monkeypatch):
    """The mock can't add a partition, so one is hidden at first."""
    own, hidden = kafka.KafkaSource._own, {4}
    monkeypatch.setattr(kafka.KafkaSource, "_own", lambda *given: own(*given) - hidden)
    monkeypatch.setattr(kafka, "NEW_PARTITIONS_SECONDS", 0.05)
    for partition in (0, 4):
        topic.publish(messages(partition, 50), partition)
    await (run := Running(topic.url, shards=8)).holds(50)
    hidden.clear()
    await run.holds(100)
    await run.stop()


async def test_a_turn_that_is_lost_is_read_again(topic, monkeypatch):
    combine, losses = pool.LocalPool.combine, iter(range(9999))

    async def losing(*given):
        if next(losses) < 2:
            raise pool.LostDigestError
        return await combine(*given)

    monkeypatch.setattr(pool.LocalPool, "combine", losing)
    topic.publish(messages(0, 500), 1)
    await (run := Running(topic.url, shards=2)).holds(500)
    topic.publish(messages(0, 7), 1)
    await run.holds(507)
    assert next(losses) > 2
    await run.stop()


async def test_redis_streams_serve_http_and_fade_in_time(tmp_path):
    await (server := Redis(tmp_path)).start()
    try:
        with server.client() as client:
            for stream, time in (("a", 0), ("b", 3600)):
                for message in messages(1, 100, t=1.7e9 + time):
                    client.xadd(stream, {"data": message})
        urls = [f"{server.url.rpartition('/')[0]}/{stream}" for stream in "ab"]
        model = sc.IncrementalKMedian(4, half_life=datetime.timedelta(hours=1))
        run = Running(urls, model, shards=2, time="t", http=f"127.0.0.1:{(port := free_port())}")
        await run.holds(200)
        async with aiohttp.ClientSession(f"http://127.0.0.1:{port}") as client:
            await client.post("/points", json=[{"x": 0, "y": 0, "t": 1.7e9 + 3600}])
            shown = await (await client.get("/clusters")).json()
            assert sum(one["weight"] for one in shown["clusters"]) == pytest.approx(151)
            assert (await client.get("/readyz")).status == 200
            await server.stop()
            while (answer := await client.get("/readyz")).status == 200:
                await asyncio.sleep(0.01)
            assert "redis://" in await answer.text()
        await run.stop()
    finally:
        await server.close()


async def test_one_topic_under_two_names_is_refused(topic):
    other = topic.url.replace("127.0.0.1", "localhost")
    with pytest.raises(sc.SettingsError, match="are the same"):
        await sc.run([topic.url, other], sc.IncrementalKMedian(2), shards=2)
