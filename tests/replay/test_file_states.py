"""States that a release left in the middle of files carry on, here in another folder too."""

import csv
import shutil
from pathlib import Path

import pytest

from tests.connectors.files.simulation import rotate
from tests.processes import wait_for

pytestmark = pytest.mark.slow

SAMPLES = sorted((Path(__file__).parents[2] / "replay" / "formats").glob("*/files/*"))


@pytest.mark.parametrize("kind", [None, "compress"])
@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: sample.name)
def test_nothing_is_read_twice_or_passed_over(start, tmp_path, sample, kind):
    def append(numbers):
        with log.open("a") as file:
            file.write(
                "id,x,y\n" * (not file.tell()) + "".join(f"r{n},{n % 3},1\n" for n in numbers)
            )

    def labelled():
        return [
            row["id"] for row in csv.DictReader((tmp_path / "labels.csv").read_text().splitlines())
        ]

    shutil.copytree(sample, tmp_path, dirs_exist_ok=True)
    (log := tmp_path / "logs" / "p.csv").parent.chmod(0o755)
    append(range(20, 25))
    if kind:
        rotate(log, kind)
    append(range(25, 30))
    sources = (sample / "sources.txt").read_text().split()
    run = start(
        "run", *sources, "--k", 3, "--id", "id", "--state", "state", "--labels", "labels.csv"
    )
    wait_for(lambda: len(set(labelled())) >= 30 or run.poll() is not None)
    if "--follow" in sources:
        run.terminate()
    assert run.status() == 0, run.err
    assert "are missed" not in run.err
    assert sorted(labelled()) == sorted(f"r{number}" for number in range(30))
