"""Users' text stays text, their secrets stay hidden, and their files are kept."""

import csv
import stat
from pathlib import Path

import pytest

from streamclust.core.text import redact


@pytest.fixture
def state(cli):
    Path("points.csv").write_text("x,y\n0,0\n9,9\n")
    assert cli("run", "points.csv", "--k", 1, "--state", "state", "--record", "rec").status == 0


@pytest.mark.parametrize(
    "url",
    [
        "https://me:SECRET@localhost/x?token=SECRET",
        "https://me:a/SECRET?b#SECRET@localhost/x",
        "https://me:a SECRET@localhost/x",
        "https://localhost:1/x?mail=a@b&token=SECRET",
    ],
)
@pytest.mark.parametrize(
    "call",
    [
        "medians URL --k 2",
        "plan URL --k 2",
        "tree URL --k 2",
        "label state URL",
        "label URL points.csv",
        "replay URL",
        "show state URL",
        "run points.csv --k 1 --log-format URL",
        "run --config URL",
        "URL",
    ],
)
def test_no_error_shows_a_urls_secrets(cli, state, call, url):
    result = cli(*(url if word == "URL" else word for word in call.split()))
    assert result.status
    assert "https:/" in result.err
    assert "SECRET" not in result.err


def test_redaction_leaves_the_rest_of_a_message():
    assert redact("No 'https:/me:pw@host/x?t=1'. Why?") == "No 'https:/***@host/x?***'. Why?"
    for text in ("tcp://127.0.0.1:9000: refused.", "unix:///run/a@b.sock", "logs/p?.csv, me@host"):
        assert redact(text) == text


def test_no_csv_holds_a_formula_or_an_escape(cli):
    texts = ["=1+1", "@SUM(A1)", "\x1b[2J", "a\x9bb", "-5", "-1.5e3"]
    safe = ["'=1+1", "'@SUM(A1)", "\\x1b[2J", "a\\x9bb", "-5", "-1.5e3"]
    rows = "".join(f"-{at + 1},0,{text}\n" for at, text in enumerate(texts))
    Path("in.csv").write_text(f"x,y,=name\n{rows}=cmd,0,a\n")
    call = "run in.csv --k 1 --columns x,y --key =name --id =name --state state"
    outputs = "--events events.csv --labels labels.csv --rejects rejects.csv"
    assert cli(*call.split(), *outputs.split()).status == 0
    Path("label.csv").write_text(cli("label", "state", "in.csv").out)

    def column(file, name):
        return [row[name] for row in csv.DictReader(Path(file).read_text().splitlines())]

    assert column("labels.csv", "id") == safe
    assert column("labels.csv", "key") == column("events.csv", "key")
    assert column("labels.csv", "key")[0] == "'=1+1"
    assert column("rejects.csv", "text") == ["'=cmd,0,a"]
    assert column("label.csv", "'=name") == [*safe, "a"]
    assert column("label.csv", "x")[0] == "-1"


@pytest.mark.parametrize(
    "call", ["label state points.csv --out a.csv", "label state points.csv --out a.jsonl"]
)
def test_an_answer_replaces_only_its_own_kind(cli, state, call):
    out = Path(call.split()[-1])
    out.write_text("name,price\nmine,1\n")
    assert f"{out}.~1~" in cli(*call.split()).err
    assert cli(*call.split()).status == 0
    assert [path.read_text() for path in Path().glob("*~")] == ["name,price\nmine,1\n"]


def test_a_state_and_a_recording_are_private(state):
    assert [stat.S_IMODE(Path(name).stat().st_mode) for name in ("state", "rec")] == [0o700, 0o600]
