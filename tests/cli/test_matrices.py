import json

import numpy as np
import pandas as pd
import pytest

SITES = ["west", "mid", "east"]
COSTS = np.array(
    [[11, 40, 95], [17, 35, 70], [55, 12, 64], [52, 19, 50], [80, 61, 8], [77, 66, 13]]
)
BEST = 127  # of mid and east
WIDE = pd.DataFrame(COSTS, columns=SITES)
IDS = [4071, 1205, 9930, 3318, 7002, 5114]
LONG = WIDE.assign(tract=IDS).melt("tract", var_name="site", value_name="minutes")


def solve(cli, *flags, command="medians", k=2):
    result = cli(command, "costs", "--matrix", "--k", k, "--json", *flags)
    assert result.status == 0, result.err
    return json.loads(result.out, parse_constant=pytest.fail) | {"err": result.err}


def labelled(name, values):
    return WIDE.set_axis(pd.Index(values, name=name))


@pytest.mark.parametrize(
    "write",
    [
        lambda path: WIDE.to_csv(path),
        lambda path: WIDE.to_csv(path, index=False),
        lambda path: WIDE.to_csv(path, index_label=False, sep=" "),
        lambda path: WIDE.to_json(path, orient="records", lines=True),
        lambda path: labelled("customer", range(1, 7)).reset_index().to_csv(path),
        lambda path: labelled("asiakas", range(1, 7)).to_csv(path, encoding="utf-16", sep="\t"),
        lambda path: labelled("asiakas", IDS).to_csv(path),
        lambda path: (
            labelled("town", list("abcdef")).astype(float).to_csv(path, sep=";", decimal=",")
        ),
        lambda path: labelled("asiakas", IDS).to_parquet(path),
        lambda path: labelled("customer_no", IDS).to_parquet(path),
        lambda path: labelled("asiakas", IDS).reset_index().to_json(path, orient="records"),
        lambda path: labelled(None, IDS).to_excel(path, engine="openpyxl"),
        lambda path: path.write_text("Minutes by road, 2020\n\n" + WIDE.to_csv()),
        lambda path: WIDE.assign(demand=1).to_csv(path),
    ],
)
def test_row_numbers_and_ids_are_no_site(cli, tmp_path, write):
    write(tmp_path / "costs")
    found = solve(cli)
    assert (found["cost"], found["names"], found["indices"]) == (BEST, ["mid", "east"], [1, 2])


@pytest.mark.parametrize("rows", [pd.Index(IDS, name="id"), pd.Index(list("abcdef")), range(6)])
def test_sites_may_be_named_by_numbers(cli, tmp_path, rows):
    pd.DataFrame(COSTS, rows, [701, 305, 502]).to_csv(tmp_path / "costs")
    found = solve(cli)
    assert (found["cost"], found["names"]) == (BEST, ["305", "502"])


def test_a_guess_is_said_and_a_flag_settles_it(cli, tmp_path):
    (tmp_path / "costs").write_text("near,far\n1,50\n2,60\n3,70\n")
    assert "'near' seems to hold ids" in solve(cli, k=1)["err"]
    assert solve(cli, "--columns", "near,far", k=1)["cost"] == 6
    pd.DataFrame(COSTS).to_csv(tmp_path / "costs", index=False)
    assert "--header" in cli("medians", "costs", "--matrix", "--k", 2).err
    assert solve(cli, "--header")["cost"] == BEST


def test_plain_arrays_keep_every_row_and_column(cli, tmp_path):
    np.savetxt(tmp_path / "costs", abs(np.arange(5) - np.arange(5)[:, None]), "%d")
    assert solve(cli, k=5)["cost"] == 0
    with (tmp_path / "costs").open("wb") as file:
        np.save(file, np.where(COSTS > 90, np.nan, COSTS))
    assert solve(cli)["cost"] == BEST


@pytest.mark.parametrize("blank", ["", "inf", "Infinity", "NA", "-", "∞"])
def test_a_blank_is_unreachable(cli, tmp_path, blank):
    (tmp_path / "costs").write_text("who,p,q,r\na,2,_,30\nb,_,3,20\nc,9,_,_\n".replace("_", blank))
    found = solve(cli)
    assert found["cost"] == 14 == pytest.approx(found["lower_bound"])
    for command in ("plan", "tree"):
        assert solve(cli, "--plot", "a.svg", command=command)["costs"] == [None, 14]
        assert "out of reach" in cli(command, "costs", "--matrix", "--k", 2).out


@pytest.mark.parametrize(
    ("frame", "flag"),
    [
        (LONG, "tract,site,minutes"),
        (LONG.iloc[:, ::-1].assign(demand=LONG.tract % 7), "tract,site,minutes"),
        (LONG.drop([5, 12]).set_axis(["a", "b", "c"], axis=1), "a,b,c"),
        (pd.concat([LONG, LONG[:2]]).reset_index(), "tract,site,minutes"),
        (LONG.assign(site=LONG.index // 6).set_axis(["a", "b", "c"], axis=1), "a,b,c"),
    ],
)
@pytest.mark.parametrize("writer", ["to_csv", "to_parquet"])
def test_the_long_form_is_recognised_and_read(cli, tmp_path, frame, flag, writer):
    getattr(frame, writer)(tmp_path / "costs", index=False)
    result = cli("medians", "costs", "--matrix", "--k", 2)
    assert result.status == 2
    assert f"--long {flag}." in result.err
    assert solve(cli, "--long", flag)["cost"] == BEST


def test_a_customer_weighs_once_in_the_long_form(cli, tmp_path):
    LONG.assign(demand=3).to_csv(tmp_path / "costs")
    found = solve(cli, "--long", "tract,site,minutes", "--weight", "demand")
    assert (found["cost"], found["total_weight"]) == (3 * BEST, 18)


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("who,p,q\na,1,2\n\nb,,\n", "", "no site reaches customer 'b' (line 4)"),
        ("who,p,q\na,1,\nb,,2\n", "", "1 centre cannot reach every customer. It takes 2"),
        ("who,p,q\na,1,2\nb,3\nc,1,1\n", "", "line 3: the record has 2 fields, not 3"),
        ("who,p,q\na,1,2\nb,3,#REF!\n", "", "line 3: column 'q'"),
        ("c,s,d\na,p,1\na,p,2\n", "--long c,s,d", "1 in line 2, and 2 in line 3"),
        ("c,s,d\n\u00e9,p,1\ne\u0301,p,2\n", "--long c,s,d", "two costs"),
        ("c,s,d,w\na,p,1,5\na,q,2,6\n", "--long c,s,d --weight w", "two weights for c 'a'"),
        ("c,s,d\na,p,1\nb,p,\n", "--long c,s,d", "no site reaches customer 'b'"),
        ("c,s,d\na,p,1\n", "--long c,s", "three columns"),
        ("c,s,d\na,p,1\n", "--long c,s,e", "no column 'e'"),
    ],
)
def test_a_fault_is_named(cli, tmp_path, text, flags, cause):
    (tmp_path / "costs").write_text(text)
    result = cli("medians", "costs", "--matrix", "--k", 1, *flags.split())
    assert result.status
    assert cause in result.err


def test_the_reading_flags_reach_candidates_and_built_sites(cli, tmp_path):
    (tmp_path / "points").write_text("x;y\n1,5;0\n")
    (tmp_path / "sites").write_text("name;x;y\nЮж;1,250;0\n", "cp1251")
    (tmp_path / "plain").write_text("x,y\n1.25,0\n")
    flags = ["points", "--k", 1, "--json", "--encoding", "cp1251", "--decimal", ","]
    found = json.loads(cli("medians", *flags, "--candidates", "sites", "--id", "name").out)
    assert (found["names"], found["cost"]) == (["Юж"], 0.25)
    for built in ("sites", "plain"):
        assert json.loads(cli("plan", *flags, "--built", built).out)["cost_before"] == 0.25
