import asyncio
import collections
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import streamclust as sc
from replay.formats import __main__ as formats
from streamclust.core import envelope
from streamclust.decoding.batch import Batch
from streamclust.engine.sources import pacing
from tests.streams import Consumer, blobs, events_of, json_lines, write_csv

POINTS = blobs(7, 1500)
STORED = Path(__file__).parents[3] / "replay" / "formats"


@pytest.fixture
def recorded(cli, tmp_path):
    path = write_csv(tmp_path / "points.csv", POINTS, "lat,lon")
    path.write_text(path.read_text() + "91,0\n")
    return cli("run", path, "--k", 3, "--seed", 5, "--record", "feed.rec").out


def test_a_replay_gives_the_recorded_events_and_rejects(cli, recorded):
    result = cli("replay", "feed.rec")
    assert result.out == recorded
    assert "1 rejected" in result.err
    verified = cli("replay", "feed.rec", "--verify")
    assert (verified.status, verified.out) == (0, "")
    assert f"all {len(json_lines(recorded))} events" in verified.err


def test_a_replay_can_try_other_settings(cli, recorded):
    model = sc.IncrementalFacilityLocation(9000, metric="haversine", seed=5)
    assert json_lines(cli("replay", "feed.rec", "--facility-cost", 9000).out) == events_of(
        model, POINTS
    )


def test_verify_names_the_first_event_that_differs(cli, recorded):
    others = json_lines(cli("replay", "feed.rec", "--k", 4).out)
    first = next(a["seq"] for a, b in zip(json_lines(recorded), others, strict=False) if a != b)
    result = cli("replay", "feed.rec", "--k", 4, "--verify")
    assert result.status == 1
    assert f"at seq {first}." in result.err


def test_a_recording_that_starts_on_an_old_state_verifies_and_goes_on(cli, tmp_path):
    command = ("run", "points.csv", "--k", 3, "--state", "state")
    heard = []
    for count, record in (
        (10, ()),
        (700, ("--record", "late.rec")),
        (1500, ("--record", "late.rec")),
    ):
        write_csv(tmp_path / "points.csv", POINTS[:count])
        heard.append(cli(*command, *record).out)
    assert cli("replay", "late.rec", "--verify", "--events", "-").out == heard[1] + heard[2]


def test_a_recording_is_never_overwritten(cli, recorded, tmp_path):
    before = (tmp_path / "feed.rec").read_bytes()
    assert cli("run", "points.csv", "--k", 3, "--record", "feed.rec").status == 2
    assert "replay" in cli("run", "feed.rec", "--k", 3).err
    assert (tmp_path / "feed.rec").read_bytes() == before


def test_no_damage_to_a_recording_goes_unmentioned(cli, recorded, tmp_path):
    whole, random = (tmp_path / "feed.rec").read_bytes(), np.random.default_rng(0)
    for place in [*range(4, 30, 5), *random.integers(len(whole), size=20)]:
        damaged = bytearray(whole)
        damaged[place] ^= 1 << random.integers(8)
        (tmp_path / "feed.rec").write_bytes(damaged)
        assert any(word in cli("replay", "feed.rec").err for word in ("damaged", "unfinished"))


def samples_of(version, scratch):
    """Return a format's stored samples. They are stored at its release, and made afresh before."""
    if version < envelope.FORMAT_VERSION or (STORED / str(version)).exists():
        return sorted(flags.parent for flags in STORED.glob(f"{version}/*/flags.txt"))
    for name, flags in formats.FLAGS.items():
        (scratch / name).mkdir(parents=True)
        formats.store(scratch / name, flags)
    return sorted(scratch.iterdir())


@pytest.mark.parametrize("version", range(1, envelope.FORMAT_VERSION + 1))
def test_stored_files_of_each_format_version_open_whole(cli, tmp_path, version):
    folders = samples_of(version, tmp_path / "fresh")
    assert folders
    for stored in folders:
        folder = shutil.copytree(stored, tmp_path / stored.name)
        shown = json.loads((folder / "show.json").read_text())
        now = json.loads(cli("show", folder / "state", "--json").out)
        assert (now["points"], now["rejected"]) == (shown["points"], shown["rejected"])
        assert weighed(now) == pytest.approx(weighed(shown))
        replayed = cli("replay", folder / "recording", "--state", folder / "again")
        assert f"{shown['points']:,} points accepted, {shown['rejected']} rejected" in replayed.err
        flags = (folder / "flags.txt").read_text().split()
        more = cli("run", "demo://city?points=3000&seed=9", *flags, "--state", folder / "state")
        consumers, seq = collections.defaultdict(Consumer), 0
        sent = json_lines((folder / "events.jsonl").read_text() + more.out)
        for event in sent:
            if event["seq"] < seq:
                assert event == sent[event["seq"]]
            else:
                assert event["seq"] == seq
                consumer, seq = consumers[event.get("key")], seq + 1
                consumer.apply(event | {"seq": consumer.seq})
        assert seq > shown["events"]


def weighed(facts):
    return [
        value for one in facts["clusters"] for value in (one["id"], one["weight"], *one["center"])
    ]


async def test_pacing_holds_each_point_until_it_is_due(monkeypatch):
    now = 0.0

    async def sleep(seconds):
        nonlocal now
        now += seconds

    monkeypatch.setattr(pacing, "time", type("Clock", (), {"monotonic": lambda: now}))
    monkeypatch.setattr(pacing, "asyncio", type("Loop", (), {"sleep": sleep}))
    pacer, due = pacing.Pacer(speed=10), []
    for seconds in ([100, 100, 120, 110, 150], [200]):
        batch = Batch(
            np.zeros((len(seconds), 1)), times=np.array(seconds, "M8[s]").astype("M8[us]")
        )
        async for part in pacer.parts(batch, done=0):
            due += [now] * len(part)
    assert due == pytest.approx([0, 0, 2, 2, 5, 10])


async def test_a_paced_source_gives_the_same_events_and_can_be_stopped():
    records = [{"x": x, "y": y, "t": at} for at, (x, y) in enumerate(POINTS.tolist())]
    events, stop = [], asyncio.Event()
    await sc.run(records, sc.IncrementalKMedian(3), [events.append], time="t", speed=20_000)
    expected = events_of(sc.IncrementalKMedian(3), POINTS, times=np.arange(len(POINTS)))
    assert [event.to_dict() for event in events] == expected
    slow = {"time": "t", "speed": 1e-6, "stop": stop}
    report = await sc.run(records, sc.IncrementalKMedian(3), [lambda _: stop.set()], **slow)
    assert report.accepted == 1


def test_pacing_a_file_needs_its_times(cli, recorded):
    result = cli("replay", "points.csv", "--k", 3, "--speed", 5)
    assert result.status == 2
    assert "--time" in result.err
