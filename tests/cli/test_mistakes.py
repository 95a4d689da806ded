"""A new user's mistakes get one line that names the cause."""

import sys
from pathlib import Path

import pytest
import typer

from streamclust.cli.app import app


@pytest.fixture
def state(cli):
    Path("points.csv").write_text("x,y\n0,0\n9,9\n")
    assert cli("run", "points.csv", "--k", 1, "--state", "state").status == 0


@pytest.mark.parametrize(
    ("call", "status", "said"),
    [
        ("medians absent --k 2", 1, "There is no state or file absent."),
        ("replay absent.rec", 1, "There is no recording absent.rec."),
        ("run --k 2", 2, "Give a file"),
        ("run state --k 2", 2, "state is a state, not a source."),
        ("run points.csv --k 0", 2, "--k must"),
        ("run points.csv --k 3 --half-life 0", 2, "--half-life must"),
        ("run points.csv --facility-cost -1", 2, "--facility-cost must"),
        ("run points.csv --k 2 --events absent/events.jsonl", 1, "cannot be written"),
        ("label state points.csv --k 0", 2, "--k must"),
        ("label state points.csv --out labels.parquet", 2, ".csv or .jsonl"),
    ],
)
def test_a_mistake_is_named(cli, state, call, status, said):
    result = cli(*call.split())
    assert result.status == status
    assert said in result.err


@pytest.mark.parametrize(
    ("code", "said"),
    [
        ("def feed():\n yield [1, 2]\n raise OSError('gone')", "line 3, with OSError: gone"),
        ("def feed():\n return 1 / 0", "line 2, with ZeroDivisionError"),
        ("async def feed():\n yield [1, 2]\n {}['x']", "line 3, with KeyError: 'x'"),
        ("raise RuntimeError", "line 1, with RuntimeError"),
        ("def (", "faulty.py, line 1: invalid syntax"),
    ],
)
def test_a_failing_generator_is_reported_with_its_line(cli, monkeypatch, tmp_path, code, said):
    Path("faulty.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    result = cli("run", "python://faulty:feed", "--k", 2)
    sys.modules.pop("faulty", None)
    assert result.status == 1
    assert said in result.err


@pytest.mark.parametrize("command", typer.main.get_command(app).commands)
def test_help_shows_no_python_types(cli, command):
    result = cli(command, "--help")
    assert result.status == 0
    assert not set(result.out) & set("<>{}")
