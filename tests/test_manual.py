"""The manual's shell examples work, and its flags and links exist."""

import re
import shlex
from pathlib import Path

import geopandas
import numpy as np
import pytest
import typer

from streamclust.cli.app import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
ROOT_COMMAND = typer.main.get_command(app)
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
NEEDS_A_NETWORK = re.compile(r"://|--http|--ray")
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def flags_of(command):
    return {"--help"} | {word for one in command.params for word in one.opts + one.secondary_opts}


def shell_examples(page):
    blocks = "".join(re.findall(r"^```sh\n(.*?)^```", page.read_text(), re.M | re.S))
    return re.findall(r"^streamclust .*", blocks.replace("\\\n", " "), re.M)


def runnable(page):
    """A synopsis has brackets. `test_guides` runs the tutorial and the recipes."""
    if page.name in ("tutorial.md", "recipes.md"):
        return []
    return [
        line for line in shell_examples(page) if not (NEEDS_A_NETWORK.search(line) or "[" in line)
    ]


@each_page
def test_every_command_and_its_flags_exist(page):
    for line in shell_examples(page) + re.findall(r"`(streamclust [^`]+)`", page.read_text()):
        word = line.split()[1]
        if word not in ("model", "checkpoint", "recording"):  # The formats' names.
            command = ROOT_COMMAND if word.startswith("-") else ROOT_COMMAND.commands[word]
            assert set(FLAG.findall(line)) <= flags_of(command), line


def test_every_flag_is_in_the_manual():
    mentioned = {flag for page in PAGES for flag in FLAG.findall(page.read_text())}
    for command in ROOT_COMMAND.commands.values():
        assert {flag for flag in flags_of(command) if flag.startswith("--")} <= mentioned


@pytest.mark.parametrize("page", list(filter(runnable, PAGES)), ids=lambda page: page.name)
@pytest.mark.slow
def test_the_examples_that_need_no_network_run(cli, page):
    rows = [
        f"{59 + at % 7 / 9},{10 + at % 11 / 9},{1_700_000_000 + at / 10},{('Oslo', 'Rome')[at % 2]}"
        for at in range(200)
    ]
    Path("trips.csv").write_text("\n".join(["lat,lon,pickup,city", *rows, ""]))
    if page.name == "geospatial.md":
        lats, lons = np.loadtxt("trips.csv", delimiter=",", skiprows=1, usecols=(0, 1)).T
        places = geopandas.GeoSeries.from_xy(lons, lats, crs="EPSG:4326")
        places.to_file("trips.gpkg", layer="pickups")
        places.to_crs("EPSG:25832").get_coordinates().to_csv("stops.csv", index=False)
    for day in ("monday", "tuesday", "demo"):
        assert (
            cli("run", "trips.csv", "--k", 5, "--state", day, "--record", f"{day}.rec").status == 0
        )
    for line in runnable(page):
        result = cli(*shlex.split(line, comments=True)[1:])
        assert result.status == 0, f"{line}\n{result.err}"


@each_page
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", one).replace(" ", "-") for one in headings]


def test_the_manual_stays_short():
    assert sum(len(page.read_text().split()) for page in ROOT.glob("docs/*.md")) < 32_000


def test_the_help_of_run_starts_with_examples_and_puts_every_flag_in_a_group(cli):
    text = cli("run", "--help").out
    assert text.index("streamclust run trips.csv") < text.index("Clusters:") < text.index("State:")
    assert FLAG.findall(text.partition("Options:")[2]) == ["--help"]
