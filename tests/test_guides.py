"""The commands of the tutorial and the recipes work as they are written."""

import contextlib
import functools
import http.server
import json
import os
import re
import shlex
import socket
import sqlite3
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pyarrow.parquet
import pytest

import streamclust as sc
from tests.connectors.broker_servers import free_port
from tests.processes import wait_for
from tests.streams import blobs

pytestmark = pytest.mark.slow

DOCS = Path(__file__).parents[1] / "docs"
PLACES = (blobs(0, 200) / 100 + 45).tolist()


def blocks(page, heading, language="sh"):
    section = re.split(r"^## ", (DOCS / page).read_text().partition(heading)[2], flags=re.M)[0]
    return re.findall(rf"^```{language}\n(.*?)^```", section, re.M | re.S)


recipe = functools.partial(blocks, "recipes.md")
lesson = functools.partial(blocks, "tutorial.md")


@pytest.fixture
def shell(tmp_path):
    def call(script):
        own = f'set -e; streamclust() {{ "{sys.executable}" -m streamclust "$@"; }}\n'
        return subprocess.check_output(["bash", "-c", own + script], cwd=tmp_path, text=True)

    return call


def arguments(command):
    return shlex.split(command.replace("\\\n", " "))[1:]


def points_in(state):
    with contextlib.suppress(sc.StateError):
        return sc.load(state).points


def words_of(text):
    """The last digits may differ on another platform."""
    return re.sub(r"state \w+|[-\d.,─━]+", " ", text).split()


def test_the_tutorial_prints_what_it_shows(shell, tmp_path):
    for heading in ("## 2.", "## 3."):
        for command, shown in zip(lesson(heading), lesson(heading, "text"), strict=True):
            assert words_of(shell(command)) == words_of(shown)
    assert (tmp_path / "depots.png").read_bytes().startswith(b"\x89PNG")


def test_the_tutorials_daemon_answers_and_carries_on_after_a_kill(shell, start, tmp_path):
    port = str(free_port())
    daemon, ask = (text.replace("8700", port) for text in lesson("## 4."))
    daemon += " --checkpoint-every 100ms"
    run = start(*arguments(daemon))
    before = wait_for(lambda: points_in(tmp_path / "live"))
    assert json.loads(shell(ask))["labels"][0] >= 0
    assert shlex.split(lesson("## 5.")[0])[-1] in " ".join(run.args)
    run.kill()
    run.wait()
    (run := start(*arguments(daemon))).said("Resuming live")
    wait_for(lambda: points_in(tmp_path / "live") > before + 20_000)
    run.terminate()
    assert run.status() == 0
    lines = (tmp_path / "live.jsonl").read_text().splitlines()
    assert [json.loads(line)["seq"] for line in lines] == list(range(len(lines)))


def test_a_polled_feed_counts_each_record_once(start, tmp_path):
    features = [
        {
            "type": "Feature",
            "id": f"q{at}",
            "properties": {"time": 1_700_000_000_000 + at},
            "geometry": {"type": "Point", "coordinates": [lon, lat, 10]},
        }
        for at, (lat, lon) in enumerate(PLACES)
    ]
    (tmp_path / "feed").write_text(
        json.dumps({"type": "FeatureCollection", "features": features * 2})
    )
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/feed"
        start(*arguments(re.sub(r"https://\S+", url, recipe("## Poll")[0])))
        assert wait_for(lambda: points_in(tmp_path / "quakes")) == 200
        server.shutdown()


def test_logs_are_followed(start, tmp_path):
    (tmp_path / "logs").mkdir()
    start(*arguments(recipe("## Follow")[0]))
    for count, name in enumerate("ab", 1):
        (tmp_path / "logs" / f"{name}.jsonl").write_text(f'{{"lat": 1, "lon": {count}, "ms": 5}}\n')
        wait_for(lambda count=count: points_in(tmp_path / "requests") == count)


def test_a_feed_becomes_a_forecasts_table(shell, start, tmp_path):
    daemon, export = recipe("## Make a forecast")
    run = start(*arguments(daemon.replace("9000", "0")), "--checkpoint-every", "100ms")
    with socket.create_connection(("127.0.0.1", run.port())) as client:
        for at, (lat, lon) in enumerate(PLACES):
            record = {"lat": lat, "lon": lon, "time": 1_699_999_200 + 72 * at}
            client.sendall(json.dumps(record).encode() + b"\n")
        wait_for(lambda: points_in(tmp_path / "zones") == 200)
    shell(export)
    table = pyarrow.parquet.read_table(tmp_path / "demand.parquet").to_pandas()
    assert table.groupby("start")["weight"].sum().tolist() == pytest.approx([50] * 4)


def embed(texts):
    """Texts with the same first letter get similar vectors."""
    noise = np.random.default_rng(0).normal(0, 0.05, (len(texts), 26))
    return np.eye(26)[[ord(text[0]) - ord("a") for text in texts]] + noise


def test_topics_show_their_texts(shell, tmp_path):
    texts = [f"{letter}post{at}" for at in range(30) for letter in "abc"]
    pairs = zip(texts, embed(texts).tolist(), strict=True)
    lines = (json.dumps({"text": text, "embedding": vector}) for text, vector in pairs)
    (tmp_path / "posts.jsonl").write_text("\n".join(lines))
    assert set(re.findall(r"(?<!\")(\w)post\d+", shell(recipe("## Find")[0]))) == set("abc")


def test_the_topics_guide_announces_each_topic_once_by_one_of_its_texts(capsys):
    first = [f"{letter}{at}" for at in range(20) for letter in "ab"]
    batches = [first, ["a20", "z0"], [f"c{at}" for at in range(20)]]
    exec(blocks("topics.md", "## Name", "python")[0], {"embed": embed, "batches": batches})
    assert re.findall(r"New topic \d+: (\w)", capsys.readouterr().out) == ["a", "b", "c"]


def test_depots_keep_to_their_capacity(shell, tmp_path):
    (tmp_path / "orders.csv").write_text("lat,lon\n" + "".join(f"{a},{b}\n" for a, b in PLACES))
    shell(recipe("## Place")[0])
    features = json.loads((tmp_path / "depots.geojson").read_text())["features"]
    weights = [feature["properties"]["weight"] for feature in features]
    assert (len(weights), sum(weights), max(weights) <= 60) == (4, 200, True)


def run_python(heading, folder):
    command = [sys.executable, "-c", recipe(heading, "python")[0]]
    return subprocess.check_output(command, cwd=folder, text=True)


def test_a_burst_raises_one_alert(tmp_path):
    times = sorted([*range(0, 200_000, 60), *range(150_000, 150_600, 5)])
    rows = [
        f"{at * 7 % 11},{at * 3 % 13 if time % 60 == 0 else 40},{time}"
        for at, time in enumerate(times)
    ]
    (tmp_path / "trips.csv").write_text("\n".join(["lat,lon,time", *rows, ""]))
    assert run_python("## Alert", tmp_path).count("Surge") == 1


def test_events_reach_the_database_once(tmp_path):
    for _ in range(2):
        run_python("## Put", tmp_path)
    with contextlib.closing(sqlite3.connect(tmp_path / "events.db")) as database:
        count, last = database.execute("SELECT count(*), max(seq) FROM events").fetchone()
    assert count == last + 1 > 20


def test_the_unit_starts_the_configured_daemon(start, tmp_path):
    (tmp_path / "config.toml").write_text(recipe("## Run under", "toml")[0].replace("9000", "0"))
    command = re.search(r"ExecStart=(.*)", (DOCS / "streamclust.service").read_text())[1]
    run = start(*arguments(re.sub(r"\$\{\w+\}", os.fspath(tmp_path), command)))
    with socket.create_connection(("127.0.0.1", run.port())) as client:
        client.sendall(b'{"lat": 1, "lon": 2}\n')
        assert wait_for(lambda: points_in(tmp_path / "state")) == 1
