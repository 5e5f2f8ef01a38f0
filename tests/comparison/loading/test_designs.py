"""Survey designs, from a file's columns to R's standard errors."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from glorenz import compare
from glorenz.errors import InputError
from tests.data.helpers import CASES, FORMATS, only_doubt, samples, saved_as
from tests.known import ROOT
from tests.support import compare_command, quietly

FOLDER = ROOT / "tests/reference/survey"
KNOWN = json.loads((FOLDER / "survey_values.json").read_text())
SURVEY = pd.read_csv(FOLDER / "survey.csv")
REPLICATED = {
    kind: SURVEY.merge(pd.read_csv(FOLDER / f"replicates_{name}.csv"))
    for kind, name in {"jackknife": "jkn", "fay": "fay", "bootstrap": "bootstrap"}.items()
}
FAY = REPLICATED["fay"]
GROUPS = {"value": "income", "by": "group", "groups": ["A", "B"], "weight": "weight"}
STRATA = {"strata": "stratum", "psu": "psu"}
BY_FAY = {"replicate_weights": "rw*", "replicate_type": "fay", "fay": 0.5}


def design(frame, *more, **options):
    return samples(frame, *more, **GROUPS | options)


def design_doubt(frame, **options):
    return only_doubt(frame, **GROUPS | options)


def compared(*frames, **options):
    with quietly():
        return compare(*frames, t=KNOWN["t"], permutations=19, **GROUPS | options)


def errors(name, key="se_difference"):
    return KNOWN["designs"][name]["domains"]["generalized_lorenz"][key]


@pytest.mark.parametrize("comparison", ["domains", "paired"])
@pytest.mark.parametrize("name", KNOWN["designs"])
def test_the_command_line_reaches_each_of_rs_designs(name, comparison):
    known = KNOWN["designs"][name]
    options, frame = known["design"], SURVEY
    if "file" in options:
        kind = {"JKn": "jackknife", "Fay": "fay", "subbootstrap": "bootstrap"}[options["type"]]
        frame, centre = REPLICATED[kind], "full" if options["mse"] else "mean"
        options = {"weight": "weight", "replicate_weights": "rw*", "replicate_type": kind}
        options |= {"replicate_centre": centre} | ({"fay": 0.5} if kind == "fay" else {})
    frame.to_parquet("survey.parquet")
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in options.items()]
    flags += {
        "domains": ["--value", "income", "--by", "group", "--groups", "A", "B"],
        "paired": ["--x-value", "income", "--y-value", "income_after"],
    }[comparison]
    flags += ["--t", ",".join(map(str, KNOWN["t"])), "--permutations", "19", "--format", "json"]
    flags += ["--method", "adf"]
    is_design = name != "weights_only"
    factor = 1 if is_design else np.sqrt(len(frame) / (len(frame) - 1))
    for curve, key in ("generalized", "generalized_lorenz"), ("lorenz", "lorenz"):
        done = compare_command("survey.parquet", *flags, "--curve", curve)
        found, expected = json.loads(done.stdout), known[comparison][key]
        table = pd.DataFrame(found["tests"]).astype({"pvalue": float})
        assert found["df"] == (known["df"] if is_design else None)
        assert_allclose(table["difference"], expected["difference"], 1e-8, 1e-14)
        assert_allclose(table["standard_error"] * factor, expected["se_difference"], 1e-8, 1e-14)
        if is_design:
            assert_allclose(table["pvalue"], np.array(expected["p_t"], float), 1e-8)
        assert not [warning for warning in found["warnings"] if "survey.parquet" in warning]
    gini = known[comparison]["gini"]["se_difference"]
    assert_allclose(found["gini"]["standard_error"] * factor, gini, 1e-8)


@pytest.mark.parametrize("form", FORMATS)
def test_every_format_gives_the_same_design(form):
    frame = FAY[:150].drop(columns=["income_after", "stratum_lonely"])
    source = saved_as(form, frame)
    for options in STRATA | {"fpc": "fpc"}, BY_FAY:
        found, expected = design(source, **options), design(frame, **options)
        assert found.design_lines == expected.design_lines
        assert_allclose(found.groups[0].units, expected.groups[0].units)
    assert_allclose(found.sampling.weights, frame.filter(like="rw").T)


def test_filters_and_missing_incomes_leave_the_design_whole():
    """No row of A or B is left in the last stratum's first PSU, and it still counts."""
    elsewhere = (SURVEY["group"] != "B") & (SURVEY["stratum"] == 1) & (SURVEY["psu"] == 1)
    ways = [
        (SURVEY.assign(group=SURVEY["group"].mask(elsewhere, "C")), {}),
        (SURVEY.assign(income=SURVEY["income"].mask(elsewhere)), {}),
        (SURVEY.assign(out=elsewhere * 1), {"where": "out = 0"}),
    ]
    results = [compared(frame, **STRATA, **options) for frame, options in ways]
    assert [result.df for result in results] == [32] * 3
    for result in results[1:]:
        assert_allclose(result.covariance, results[0].covariance)
    only_b = SURVEY.assign(income=SURVEY["income"].where(SURVEY["group"] == "B"), other=1.0)
    found = compared(only_b, x_value="other", **STRATA).ordinates["standard_error_y"]
    assert_allclose(found, errors("strata_psu", "se_y"), 1e-8)


@pytest.mark.parametrize(
    ("frame", "options", "name"), [(SURVEY, STRATA, "strata_psu"), (FAY, BY_FAY, "fay_mse_true")]
)
def test_two_files_are_independent_surveys(frame, options, name):
    other = frame[::-1].rename(columns={"income": "wage"})
    result = compared(frame, other, y_value="wage", **options)
    expected = np.hypot(errors(name, "se_x"), errors(name, "se_y"))
    assert_allclose(result.ordinates["standard_error"], expected, 1e-8)
    own_psus = [SURVEY[SURVEY["group"] == group].groupby("stratum")["psu"] for group in "AB"]
    if name == "strata_psu":
        assert result.df == sum((psus.nunique() - 1).sum() for psus in own_psus)
    else:
        own_rows = [frame[frame["group"] == group].filter(like="rw") for group in "AB"]
        assert result.df == sum(np.linalg.matrix_rank(rows, rtol=1e-5) - 1 for rows in own_rows)
    assert compared(frame, other, y_value="wage", df=7, **options).df == 7


def test_the_design_in_words_also_beside_csv():
    flags = "--value income --by group --groups A B --weight weight --strata stratum_lonely"
    flags += " --psu psu --lonely-psu certainty --df 25 --format csv"
    done = compare_command(FOLDER / "survey.csv", *flags.split())
    for part in "1,220 rows in 40 PSUs (psu) in 9 strata", "adds no variance", "25 (as given)":
        assert part in done.stderr


def test_clusters_undo_a_false_difference_whatever_the_order_of_rows():
    options = {"value": "inc", "by": "g"}
    assert "Give --psu household" in only_doubt(CASES / "implicates.csv")
    kinds = ["households", "imputations"]
    assert compare(CASES / "implicates.csv", as_is=kinds, **options).pvalue < 0.05
    result = compare(CASES / "implicates.csv", psu="household", **options)
    assert (result.finding.value, result.resampling) == ("no difference shown", "guarded")
    backwards = pd.read_csv(CASES / "implicates.csv")[::-1]
    assert compare(backwards, psu="household", **options).pvalue == result.pvalue


def test_psus_are_names_and_rows_with_no_weight_need_none():
    named = SURVEY.assign(psu=SURVEY["psu"].map("P{}".format), stratum=SURVEY["stratum"] + 0.0)
    named.loc[0, "psu"] = f" {named['psu'][0]}"
    named.loc[len(named)] = {"group": "A", "income": 5, "weight": 0}
    found = design(named, missing=1, **STRATA)
    assert found.sampling.degrees_of_freedom == 32
    assert "It leaves out 1 row" in " ".join(found.design_lines)
    named.loc[0, "psu"] = "p4"
    assert "'p4' and 'P4' count as two" in design_doubt(named, **STRATA)
    assert design(named, as_is="ids", **STRATA).sampling.degrees_of_freedom == 33
    named.loc[0, "psu"] = "P4\0"
    assert design(named, **STRATA).sampling.degrees_of_freedom == 32
    named.loc[0, "psu"] = "P4."
    assert "'p4.' and 'p4' count as two" in design_doubt(named, **STRATA)


def test_an_fpc_may_be_a_share_and_excuses_a_stratum_taken_whole():
    sampled = SURVEY.groupby("stratum")["psu"].transform("nunique")
    result = compared(SURVEY.assign(fpc=sampled / SURVEY["fpc"]), fpc="fpc", **STRATA)
    assert_allclose(result.ordinates["standard_error"], errors("strata_psu_fpc"), 1e-8)
    is_lonely = SURVEY.groupby("stratum_lonely")["psu"].transform("nunique") == 1
    result = compared(
        SURVEY.assign(fpc=is_lonely * 1), fpc="fpc", psu="psu", strata="stratum_lonely"
    )
    assert_allclose(result.ordinates["standard_error"], errors("lonely_certainty"), 1e-8)
    assert "different rates" in design_doubt(SURVEY, weight=None, fpc="fpc", **STRATA)


@pytest.mark.parametrize(
    ("options", "factors"),
    [
        ({"replicate_type": "SDR"}, [4 / 12] * 12),
        ({"replicate_type": "brr", "fay": 0.5}, [1 / 3] * 12),
        ({"replicate_type": "bootstrap", "replicate_factors": 11}, [1] * 12),
        ({"replicate_type": "jackknife", "replicate_scale": 0.5}, [0.5] * 12),
        ({"replicate_scale": 2, "replicate_factors": range(12)}, range(0, 24, 2)),
    ],
)
def test_the_scale_and_the_factors(options, factors):
    assert_allclose(design(FAY, replicate_weights="RW[0-9]*", **options).sampling.factors, factors)


def test_a_jackknifes_factors_come_from_its_weights():
    base, options = SURVEY[:6], {"replicate_weights": "rw*", "replicate_type": "jackknife"}
    base = base.assign(group=list("ABABAB"))
    halves = [[0, 2, 1, 1, 1, 1], [1, 1, 2, 0, 1, 1], [1, 1, 1, 1, 0, 2]]
    for multipliers, factor in ((1 - np.eye(6)) * 1.2, 5 / 6), (halves, 1):
        frame = base.assign(**{f"rw{i}": base["weight"] * m for i, m in enumerate(multipliers)})
        found = design(frame, **options)
        assert set(found.sampling.factors) == {factor}
    calibrated = frame.assign(**{f"rw{i}": frame[f"rw{i}"] * 1.05 for i in range(3)})
    assert "--replicate-factors" in design_doubt(calibrated, **options)
    assert set(design(calibrated, as_is="replicates", **options).sampling.factors) == {2 / 3}


def test_a_calibrated_jackknife_with_no_strata_keeps_its_factor():
    base = SURVEY[:60].assign(group=["A", "B"] * 30)
    left_in = np.arange(60) % 20 != np.arange(20)[:, None]
    multipliers = left_in * np.random.default_rng(1).normal(20 / 19, 0.02, left_in.shape)
    frame = base.assign(**{f"rw{i}": base["weight"] * m for i, m in enumerate(multipliers)})
    found = design(frame, replicate_weights="rw*", replicate_type="jackknife")
    assert set(found.sampling.factors) == {19 / 20}


def test_replicates_that_are_not_what_they_are_said_to_be():
    names = list(FAY.filter(like="rw"))
    multipliers = FAY.assign(**FAY[names].div(FAY["weight"], axis=0))
    found = design(multipliers, **BY_FAY | {"replicate_weights": names}, replicate_multipliers=True)
    assert_allclose(found.sampling.weights, FAY[names].T)
    for frame, options, remedy in [
        (multipliers, {}, "give --replicate-multipliers"),
        (FAY, {"replicate_multipliers": True}, "drop --replicate-multipliers"),
        (FAY.assign(rw_flag=1), {}, "the column rw_flag adds up to 1,220"),
        (FAY, {"replicate_type": "brr", "fay": None}, "Give --replicate-type fay --fay 0.5."),
        (FAY, {"fay": 0.4}, "that are 0.83 times"),
        (REPLICATED["bootstrap"], {}, "as the survey's documentation states"),
    ]:
        assert remedy in design_doubt(frame, **BY_FAY | options)


def test_replicates_take_the_main_weights_decimal_mark_and_no_shared_code():
    FAY.to_csv("german.csv", sep=";", decimal=",", index=False)
    found = design("german.csv", missing=FAY["rw1"][0], **BY_FAY)
    assert_allclose(found.sampling.weights, FAY.filter(like="rw").T)


def changed(frame, **cells):
    """In the first row."""
    return frame.assign(**{k: frame[k].mask(frame.index == 0, v) for k, v in cells.items()})


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (SURVEY, STRATA | {"strata": "stratum_lonely"}, "'1', stratum '9'.*--lonely-psu"),
        (SURVEY, {"strata": "id", "lonely_psu": "adjust"}, "every stratum has only one PSU"),
        (changed(SURVEY, stratum=np.nan), STRATA, "stratum is blank or NA in 1 row.*Fill in"),
        (changed(SURVEY, psu=np.nan, group="C"), STRATA, "PSU is blank or NA in 1 row"),
        (SURVEY.assign(fpc=3), STRATA | {"fpc": "fpc"}, "'3' is 3, which is below the 4 PSUs"),
        (SURVEY.assign(fpc=1), STRATA | {"fpc": "fpc"}, "is 1, which is below"),
        (SURVEY.assign(fpc=1220), {"fpc": "fpc"}, "every PSU of the population"),
        (changed(SURVEY, fpc=26), STRATA | {"fpc": "fpc"}, "'26' differs from 25"),
        (changed(SURVEY, fpc=np.nan), STRATA | {"fpc": "fpc"}, "row 1: '' is missing"),
        (SURVEY, STRATA | {"subsample": 50}, "Drop --subsample"),
        (SURVEY, STRATA | {"methods": "jel", "weight": None}, "'jel' has no form.*adf"),
        (SURVEY, STRATA | {"lonely_psu": "adjst"}, "Did you mean 'adjust'"),
        (SURVEY, {"df": 10}, "--df needs a design"),
        (SURVEY, {"fay": 0.5}, "--fay needs --replicate-weights"),
        (FAY, BY_FAY | {"replicate_weights": "rep*"}, "matches no column.*rw1, rw2"),
        (FAY.rename(columns={"weight": "rw"}), BY_FAY | {"weight": "rw"}, r"also .*'rw\[0-9\]\*'"),
        (FAY, BY_FAY | {"replicate_weights": "rw1"}, "only the column rw1"),
        (FAY.rename(columns={"rw2": "rw1"}), BY_FAY, "Rename all but one"),
        (FAY, BY_FAY | {"fay": None}, "needs Fay's factor"),
        (FAY, BY_FAY | {"replicate_type": "sdr"}, "--fay goes with"),
        (FAY, {"replicate_weights": "rw*"}, "--replicate-type"),
        (FAY, BY_FAY | {"weight": None}, "needs --weight"),
        (FAY, BY_FAY | STRATA, "Give either"),
        (FAY, BY_FAY | {"replicate_factors": "1,2"}, "2 numbers for 12"),
        (changed(FAY, rw3=np.nan), BY_FAY, "column rw3, row 1: .*Write 0"),
        (SURVEY.assign(rw1=SURVEY["weight"], rw2=SURVEY["weight"]), BY_FAY, "all the same"),
    ],
    ids=range(26),
)
def test_a_design_that_cannot_be_used_is_explained(frame, options, message):
    with pytest.raises(InputError, match=message):
        compared(frame, **options)


def test_the_manuals_commands_for_surveys():
    FAY.to_csv("survey.csv", index=False)
    page = (ROOT / "docs/compare.md").read_text().replace("\\\n", " ")
    commands = [shlex.split(c) for c in re.findall(r"^glorenz compare (survey.csv .*)", page, re.M)]
    for command, name in zip(commands, ["strata_psu", "fay_mse_true"], strict=True):
        found = json.loads(compare_command(*command, "--format", "json").stdout)
        assert found["df"] == KNOWN["designs"][name]["df"]
        assert_allclose(found["tests"][-1]["standard_error"], errors(name)[-1], 1e-8)


def test_a_recipe_holds_a_design():
    FAY.to_csv("survey.csv", index=False)
    Path("r.yaml").write_text(
        "files: survey.csv\nvalue: income\nby: group\ngroups: [A, B]\nweight: weight\n"
        "replicate-weights: rw*\nreplicate_type: fay\nfay: 0.5\nt: 1\n"
    )
    found = json.loads(compare_command("r.yaml", "--df", "40", "--format", "json").stdout)
    assert found["df"] == 40
    assert_allclose(found["tests"][0]["standard_error"], errors("fay_mse_true")[-1], 1e-8)
