"""Whole files that were once misread: each is read right, or refused with a remedy that works."""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from glorenz.data.doubts import KINDS
from glorenz.errors import InputError
from glorenz.study.populations.parser import PopulationParser
from tests.data.helpers import CASES, doubts, means, only_doubt, samples
from tests.known import ROOT
from tests.support import compare_command

FAY = "fay.csv --weight w --t 0.5,1 --replicate-weights 'rw*' --replicate-type"


def run(typed):
    words = [CASES / word if (CASES / word).is_file() else word for word in shlex.split(typed)]
    by = ["--by", "g"] if sum(isinstance(word, Path) for word in words) == 1 else []
    return compare_command(*words, "--value", "inc", *by, "--format", "json")


def figures(typed):
    done = run(typed)
    assert (done.exit_code, "Error" in done.stderr) == (0, False), done.stderr
    record = json.loads(done.stdout)
    last = record["tests"][-1]
    return {
        "mean x": round(last["ordinate_x"]),
        "mean y": round(last["ordinate_y"]),
        "s.e.": round(last["standard_error"], 1 if last["standard_error"] < 100 else None),
        "p": round(record["curve"]["pvalue"], 3),
        "rows": record["n1"] + record["n2"],
        "df": record["df"],
        "finding": record["finding"],
        "names": {group["name"] for group in record["groups"]},
        "hidden": sum(g["noted"].get("hidden in the workbook", 0) for g in record["groups"]),
    }


TWINS = {"finding": "no difference shown", "p": 1}


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("dash_few.csv", {"mean x": 3213, "p": 0.494}),
        ("merged.xlsx", {"mean x": 3611, "mean y": 3396, "rows": 200}),
        ("hidden.xlsx", {"rows": 200, "hidden": 20}),
        ("isco.csv --groups 0110 2310", {"rows": 200, "p": 0.827}),
        ("period.parquet --where 'year < 2020'", {"rows": 200}),
        ("text_na.rds --where 'job is not missing'", {"rows": 300}),
        ("missing.csv --missing 99 --where 'hours > 0'", TWINS | {"rows": 120}),
        (
            "twostrata.csv --weight w --t 0.5,1 --strata cntry --strata s --psu p",
            {"s.e.": 1423, "df": 30},
        ),
        ("utf8_117.dta", {"names": {"Пермь", "Москва"}}),
        ("usd.csv jpy.csv --curve lorenz", {"finding": "no difference shown"}),
    ],
)
def test_files_that_are_read_right(typed, expected):
    found = figures(typed)
    assert {key: found[key] for key in expected} == expected


def test_a_dash_for_no_cents():
    assert figures("dash.csv") == figures("dash_right.csv")


def test_a_recipe_keeps_a_label_as_it_is_typed():
    shutil.copy(CASES / "isco.csv", ".")
    Path("r.yaml").write_text("files: isco.csv\nvalue: inc\nby: g\ngroups: [0110, 2310]\n")
    assert (
        json.loads(compare_command("r.yaml", "--format", "json").stdout)["curve"]["pvalue"] == 0.827
    )


# What is typed, the remedy in the refusal, any kind of doubt, the options then, and their result.
REFUSALS = [
    ("households.csv", "--psu hhid", "households", "--psu hhid", {"s.e.": 4295}),
    ("imputed.csv", "--psu yy1", "imputations", "--psu yy1", {"s.e.": 4130}),
    ("panel.csv", "--psu pid", "panel", "--psu pid", {"s.e.": 35.3}),
    ("code_high.csv", "--missing inc=9999999", "codes", "--missing inc=9999999", TWINS),
    ("code_neg.csv", "--missing inc=-9", "codes", "--missing inc=-9", TWINS),
    ("total.csv nototal.csv", "filter", "totals", "--where 'name != Total'", {"mean x": 25868}),
    ("de.csv plain.csv", "--decimal", None, "--decimal comma", TWINS),
    ("de_stray.csv plain.csv", "--decimal", None, None, None),
    ("textdot.xlsx", "--decimal comma", None, "--decimal comma", {"mean x": 3253}),
    ("usd.csv jpy.csv", "--price-index", "currencies", "--price-index 1,150", TWINS),
    ("formula.xlsx", "spreadsheet program", None, None, None),
    ("weighted.sav", "--weight wt", "weights", "--weight wt", {"mean x": 2565}),
    ("id32.dta --psu hh", "Store the ids in full", "ids", None, None),
    ("quotes.csv", "Remove the stray quotes", "quotes", None, None),
    ("rowname.tsv plain.csv", "name every column", None, None, None),
    ("typo.csv --where 'job != studnet'", "Did you mean 'student'", "filters", None, None),
    (f"{FAY} bootstrap", "--replicate-type fay --fay 0.5", "replicates", None, None),
    (f"{FAY} fay --fay 0.3", "--replicate-type fay --fay 0.5", "replicates", None, None),
    ("crossing.csv --log --curve lorenz", "Leave out --log", None, None, None),
    ("cp1250.csv", "--encoding", "encoding", "--encoding cp1250", {"names": {"Śląsk", "Łódź"}}),
    (
        "keyword_cp1251.csv --where 'job not contains CEO | директор'",
        "--encoding",
        None,
        "--encoding cp1251",
        {"p": 0.745},
    ),
]


@pytest.mark.parametrize(
    ("typed", "remedy", "kind", "options", "expected"), REFUSALS, ids=[row[0] for row in REFUSALS]
)
def test_files_that_are_refused(typed, remedy, kind, options, expected):
    refused = run(typed)
    assert (refused.exit_code, refused.stdout) == (2, "")
    assert remedy in refused.stderr
    if kind:
        assert re.findall(r"--as-is (\w+)", refused.stderr) == [kind]
        accepted = json.loads(run(f"{typed} --as-is {kind} --permutations 19").stdout)
        assert accepted["remarks"][0].startswith(f"Taken as it is (--as-is {kind})")
    if options:
        found = figures(f"{typed} {options}")
        assert {key: found[key] for key in expected} == expected


def test_the_right_type_of_replicates_and_the_right_label():
    assert figures(f"{FAY} fay --fay 0.5")["s.e."] == 1823
    assert figures("typo.csv --where 'job != student'")["p"] == 1


def test_all_doubts_come_at_once_and_one_more_try_is_enough():
    frame = pd.read_csv(CASES / "households.csv").assign(job="staff", w=1.5)
    frame = frame.astype({"inc": object})
    frame.loc[[3, 200, 400], "inc"] = 8_888_888
    frame.loc[7, "inc"], frame.loc[9, "w"], frame.loc[11, "job"] = "unknown", -1, "student"
    found = doubts(frame, where="job != studnet", weight="w")
    remedies = "'student'", "with --missing.", "'w >= 0'", "--missing inc=8888888", "--psu hhid"
    assert len(found) == len(remedies)
    assert all(remedy in doubt for remedy, doubt in zip(remedies, found, strict=True))
    where, missing = ["job != student", "w >= 0"], ["unknown", "inc=8888888"]
    assert not doubts(frame, where=where, weight="w", missing=missing, psu="hhid")


def test_one_kind_does_not_accept_another_and_an_unknown_one_is_refused():
    assert "--as-is codes" in only_doubt(CASES / "code_high.csv", as_is="households,totals")
    assert "Did you mean 'codes'" in only_doubt(CASES / "code_high.csv", as_is="code")
    assert "unknown --encoding" in only_doubt(CASES / "code_high.csv", encoding="zlib")
    expected = pd.read_csv(CASES / "code_high.csv").groupby("g")["inc"].mean()
    assert np.allclose(means(samples(CASES / "code_high.csv", as_is="codes")), expected)


def test_a_population_from_a_file_follows_the_same_rule():
    shutil.copy(CASES / "code_high.csv", ".")
    with pytest.raises(InputError, match=r'(?s)9999999 in 12 rows.*as_is="codes"'):
        PopulationParser(Path()).parse('resample("code_high.csv", "inc")')
    kept = PopulationParser(Path()).parse('resample("code_high.csv", "inc", as_is="codes")')
    assert kept.values.max() == 9_999_999
    assert "codes" in kept.label


def test_the_manual_lists_every_kind():
    listed = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs/compare.md").read_text(), re.M)
    assert listed == list(KINDS)
