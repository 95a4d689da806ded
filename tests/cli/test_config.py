import json

import pytest

from tests.streams import blobs, json_lines, write_csv


def test_a_config_file_is_the_flags_and_the_flags_override_it(cli, tmp_path):
    write_csv(tmp_path / "points.csv", blobs(1, 300))
    settings = (
        'sources = ["points.csv"]\nk = 2\nmax-clusters = 9\ncolumns = ["y", "x"]\nstrict = true'
    )
    (tmp_path / "run.toml").write_text(settings)
    plain = cli("run", "points.csv", "--k", 4, "--max-clusters", 9, "--columns", "y,x").out
    assert cli("run", "--config", "run.toml", "--k", 4).out == plain != ""


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("max_cluster = 3", "Did you mean 'max-clusters'"),
        ("k = 2.5", "--k"),
        ("k = true", "text or a number"),
        ('strict = "no"', "true or false"),
        ("k = ", "not TOML"),
        ("k = 2", "no source"),
    ],
)
def test_a_mistake_in_the_config_is_a_wrong_call(cli, tmp_path, text, cause):
    (tmp_path / "run.toml").write_text(text)
    result = cli("run", "--config", "run.toml")
    assert result.status == 2
    assert cause in result.err


def test_json_logs_hold_errors_too_and_repeated_complaints_are_counted(cli, tmp_path):
    (tmp_path / "bad.csv").write_text("lat,lon\n" + "91,0\n" * 500)
    flags = "--k", 2, "--columns", "lat,lon", "--log-format", "json"
    logged = json_lines(cli("run", "bad.csv", *flags).err)
    assert [line["level"] for line in logged] == ["info", *["warning"] * 11, "error"]
    assert "490 more" in json.dumps(logged)
