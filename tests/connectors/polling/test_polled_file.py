import os

import pytest

import streamclust as sc
from tests.connectors.polling.feeds import table


async def test_a_missing_or_half_written_file_is_an_outage(launch, tmp_path):
    path = tmp_path / "bikes.csv"
    run = launch(path, poll=0.2)
    await run.said("No such file")
    path.write_text(table(range(5)))
    await run.took(5)
    await run.said("works again")
    path.write_text(table(range(10))[:-2])
    await run.said("may be cut off")
    path.write_text(table(range(3, 12)))
    await run.took(12)
    report = await run.stop()
    assert (report.accepted, report.rejected, report.skipped) == (12, 0, 2)


async def test_a_change_that_keeps_the_size_and_the_time_is_read(launch, tmp_path):
    path, ahead = tmp_path / "bikes.csv", (4e9, 4e9)
    path.write_text("x,y\n1,2\n")
    os.utime(path, ahead)
    run = launch(path, poll=0.01)
    await run.took(1)
    with path.open("r+") as file:
        file.write("x,y\n3,4\n")
    os.utime(path, ahead)
    await run.took(2)
    assert (await run.stop()).accepted == 2


@pytest.mark.parametrize("name", [".", "*.csv"])
async def test_a_folder_or_a_pattern_is_refused(launch, tmp_path, name):
    with pytest.raises(sc.SettingsError, match="--follow"):
        await launch(tmp_path / name, poll=1).end()
