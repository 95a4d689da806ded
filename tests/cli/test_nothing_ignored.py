"""What a user types is heeded, or refused with the reason."""

import csv
import itertools
import json
from pathlib import Path

import pytest

from streamclust.core.text import escape_cell

TRIPS = "lat,lon,time,hour,kind\n" + "40.5,-73.5,2014-04-01 23:10:00,23:10,taxi\n" * 100


@pytest.mark.parametrize("condition", ["time>=22:00", "lat>4O", "time<yesterday"])
def test_a_comparison_that_cannot_be_meant_is_refused(cli, condition):
    Path("a.csv").write_text(TRIPS)
    result = cli("run", "a.csv", "--k", 2, "--where", condition)
    assert result.status == 2
    assert "holds values such as" in result.err
    assert cli("run", "a.csv", "--k", 2, "--where", "hour>=22:00").status == 0


@pytest.mark.parametrize(("condition", "value"), [("kind=Taxi", "'taxi'"), ("lat>50", "40.5")])
def test_a_condition_that_skips_everything_is_shown_beside_a_value(cli, condition, value):
    Path("a.csv").write_text(TRIPS)
    err = cli("run", "a.csv", "--k", 2, "--where", condition, "--where", "lon<0").err
    [warning] = [line for line in err.splitlines() if "has met" in line]
    assert condition in warning
    assert value in warning


@pytest.mark.parametrize("name", ["zones.sqlite", "zones.geojson", "zones.XML"])
def test_a_format_that_is_not_written_is_refused(cli, name):
    Path("a.csv").write_text(TRIPS)
    assert cli("run", "a.csv", "--k", 2, "--events", "events.log", "--state", "s").status == 0
    assert cli("run", "a.csv", "--k", 2, "--events", name).status == 2
    assert cli("label", "s", "a.csv", "--out", name).status == 2
    assert not Path(name).exists()


@pytest.mark.parametrize(
    "flags",
    [
        ("--config", "absent.toml", "--log-format", "json"),
        ("--log-format=json", "--kk", 2),
        ("--config", "wrong.toml"),
    ],
)
def test_early_errors_are_json_too(cli, flags):
    Path("wrong.toml").write_text('log-format = "json"\nkk = 2\n')
    result = cli("run", "a.csv", *flags)
    assert (result.status, json.loads(result.err)["level"]) == (2, "error")


def test_different_keys_stay_different_in_csv(cli):
    letters = ["", "'", "=", "-", "1", "\\", "x1b", "\x1b", "\r", "\\r", "x0d", "x5c"]
    texts = set(map("".join, itertools.product(letters, repeat=4)))
    assert len(set(map(escape_cell, texts))) == len(texts)
    Path("a.csv").write_text("x,k\n1,=1+1\n2,'=1+1\n")
    cli("run", "a.csv", "--k", 1, "--key", "k", "--labels", "l.csv")
    keys = [row["key"] for row in csv.DictReader(Path("l.csv").read_text().splitlines())]
    assert keys == ["'=1+1", "''=1+1"]
