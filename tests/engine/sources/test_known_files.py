"""A whole file is known by its content, wherever it lies and whatever it is called."""

import bz2
import gzip
import json
import lzma
import shutil

import pyarrow as pa
import pytest

from tests.streams import blobs, write_csv

RUN = ("run", "--k", 3, "--state", "state")


def points_in(cli):
    return json.loads(cli("show", "state", "--json").out)["points"]


def append(path, text):
    with path.open("a") as file:
        file.write(text)


@pytest.mark.parametrize("how", [shutil.move, shutil.copytree])
@pytest.mark.parametrize("flags", [["a.csv", "b.csv.gz"], ["a.csv", "b.csv.gz", "--shards", 3]])
def test_a_moved_or_copied_folder_counts_nothing_again(cli, tmp_path, monkeypatch, how, flags):
    (home := tmp_path / "home").mkdir()
    monkeypatch.chdir(home)
    write_csv(home / "a.csv", blobs(1, 100))
    write_csv(home / "b.csv.gz", blobs(2, 50))
    cli(*RUN, *flags)
    monkeypatch.chdir(new := how(home, tmp_path / "new"))
    append(new / "a.csv", "1,2\n")
    result = cli(*RUN, *flags)
    assert (points_in(cli), "Warning" in result.err) == (151, False)


@pytest.mark.parametrize("sources", [["a.csv", "copy.csv"], ["copy.csv", "a.csv"], ["copy.csv"]])
def test_a_copy_beside_the_first_is_a_new_source_with_a_warning(cli, tmp_path, sources):
    shutil.copy(write_csv(tmp_path / "a.csv", blobs(1, 100)), "copy.csv")
    cli(*RUN, "a.csv")
    assert "copy.csv is a copy of" in cli(*RUN, *sources).err
    assert "copy of" not in cli(*RUN, "a.csv", "copy.csv").err
    assert points_in(cli) == 200


@pytest.mark.parametrize(
    "packed",
    [bytes, gzip.compress, bz2.compress, lzma.compress, lambda data: pa.compress(data, "zstd")],
    ids=["plain", "gzip", "bz2", "xz", "zstd"],
)
def test_a_rotated_file_goes_on_and_its_successor_is_new(cli, tmp_path, packed):
    (tmp_path / "logs").mkdir()
    log = write_csv(tmp_path / "logs" / "p.csv", blobs(1, 100))
    cli(*RUN, "logs")
    log.with_name("p.csv.1").write_bytes(packed(log.read_bytes() + b"1,2\n"))
    write_csv(log, blobs(2, 20))
    for _ in range(2):
        assert cli(*RUN, "logs").status == 0
        assert points_in(cli) == 121


def test_a_recording_is_known_by_its_start_and_not_by_its_name(cli, tmp_path):
    for name, seed in (("one.rec", 1), ("two.rec", 2)):
        cli("run", write_csv(tmp_path / "a.csv", blobs(seed, 100)), "--k", 3, "--record", name)
    cli("replay", "one.rec", "--state", "state")
    cli("replay", shutil.copy("one.rec", "same.rec"), "--state", "state")
    assert points_in(cli) == 100
    cli("replay", shutil.move("two.rec", "same.rec"), "--state", "state")
    assert points_in(cli) == 200
