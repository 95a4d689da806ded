"""The connector in the docs works from a package of its own."""

import json
import re
import tomllib
from pathlib import Path

from tests.connectors.runs import expected_events

PAGE = Path(__file__).parents[2] / "docs" / "writing-a-connector.md"


def install(folder):
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", PAGE.read_text(), re.DOTALL))
    (record := folder / "squares_connector-1.0.dist-info").mkdir(parents=True)
    (folder / "squares_connector.py").write_text(blocks["python"])
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: squares-connector\nVersion: 1.0")
    with (record / "entry_points.txt").open("w") as file:
        for group, points in tomllib.loads(blocks["toml"])["project"]["entry-points"].items():
            print(f"[{group}]", *map(" = ".join, points.items()), sep="\n", file=file)


def test_a_strangers_connectors_are_found_and_resume(cli, tmp_path, monkeypatch):
    install(tmp_path / "site")
    monkeypatch.syspath_prepend(tmp_path / "site")
    for count in (1500, 2500):
        cli("run", f"squares://{count}", "--k", 3, "--state", "state", "--events", "notes://notes")
    shown = json.loads(cli("show", "state", "--json").out)
    assert shown["points"] == 2500
    assert (tmp_path / "notes").read_text().splitlines() == [
        f"{shown['id']} {event['seq']} {event['type']}"
        for event in expected_events([[n, n * n] for n in range(2500)])
    ]
