"""A household's income on the rows of its members, and the ties that are something else."""

import re

import numpy as np
import pandas as pd
import pytest

from glorenz import Finding, compare
from tests.data.helpers import FORMATS, doubts, only_doubt, saved_as
from tests.support import compare_command


def persons(seed=0, households=120, digits=2):
    rng = np.random.default_rng(seed)
    incomes = rng.lognormal(10, 0.8, households).round(digits)
    homes = pd.DataFrame(
        {
            "tax": (0.2 * incomes).round(),
            "region": rng.integers(5, size=households),
            "nr": rng.permutation(households),
            "g": rng.choice(["a", "b"], households),
            "inc": incomes,
            "w": rng.lognormal(4, 0.5, households).round(2),
        }
    )
    return homes.loc[homes.index.repeat(rng.integers(1, 6, households))].reset_index(drop=True)


@pytest.mark.parametrize("form", FORMATS)
def test_the_refusal_names_the_column_that_fits(form):
    source = saved_as(form, persons())
    assert "Give --psu nr." in only_doubt(source, weight="w")
    assert not doubts(source, weight="w", psu="nr")


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (persons(digits=-3), {}),
        (persons(digits=-3).sample(frac=1, random_state=0), {"weight": "w"}),
        (persons().sort_values("inc"), {}),
        (persons(digits=-3).sort_values("inc").rename(columns={"nr": "hh_nr"}), {}),
        (persons().assign(g=lambda frame: frame.index % 2), {"strata": "region"}),
        (persons().assign(own=lambda frame: frame.index + 50), {"by": None, "y_value": "own"}),
    ],
    ids=["neighbours", "weights", "precise", "named", "split", "pairs"],
)
def test_each_sign_is_enough(frame, options):
    assert re.search(r"Give --psu (hh_)?nr\. ", only_doubt(frame, **options))


def test_without_such_a_column_the_advice_is_another():
    caution = only_doubt(persons().drop(columns="nr"))
    assert "give their column as --psu, or keep one row of each" in caution


def test_two_years_may_use_the_same_numbers():
    frame = pd.concat([persons(0).assign(g=2019), persons(1).assign(g=2023)])
    assert "Give --psu nr." in only_doubt(frame)


@pytest.mark.parametrize("psu", ["person", "member"])
@pytest.mark.parametrize("digits", [2, -3])
def test_a_psu_that_numbers_persons_keeps_the_alarm(psu, digits):
    frame = persons(digits=digits)
    frame = frame.assign(person=frame.index, member=frame.groupby("nr").cumcount())
    assert f"Give --psu nr in place of {psu}." in only_doubt(frame, psu=psu)


@pytest.mark.parametrize("digits", [2, -3])
def test_psus_that_hold_whole_households_raise_no_alarm(digits):
    frame = persons(digits=digits).rename(columns={"nr": "hhid"})
    frame = frame.assign(village=frame["hhid"] % 4)
    for rows in frame, frame.sample(frac=1, random_state=0), frame.sort_values("inc"):
        assert not doubts(rows, psu="hhid", weight="w")
        assert not doubts(rows, psu="village", strata="region", weight="w")


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        ("--subsample 50", "--subsample"),
        ("--method cjel", "--method"),
        ("--method perm,jel --subsample 50", "--subsample and --method"),
    ],
)
def test_the_advice_can_be_followed_with_other_options(flags, advice):
    command = [saved_as("csv", persons()), "--value", "inc", "--by", "g", "--permutations", "19"]
    refused = compare_command(*command, *flags.split())
    assert "Give --psu nr." in refused.stderr
    assert f"leave out {advice}." in refused.stderr
    assert compare_command(*command, "--psu", "nr").exit_code == 0


def test_a_count_of_members_repeats_an_income_too():
    homes = persons().groupby(["nr", "g", "inc"]).size().reset_index(name="n")
    assert "give n, times any sampling weight, as --weight" in only_doubt(homes, count="n")
    table = persons(digits=-3).groupby(["g", "inc"]).size().reset_index(name="n")
    assert not doubts(table, count="n")


def test_each_of_two_files_is_searched():
    assert "--psu nr" in only_doubt(persons().drop_duplicates("nr"), persons(1), by=None)


def test_following_the_advice_undoes_the_false_finding():
    options = {"value": "inc", "by": "g", "permutations": 199}
    naive = [compare(persons(seed), as_is="households", **options).finding for seed in range(10)]
    clustered = [compare(persons(seed), psu="nr", **options).finding for seed in range(10)]
    assert naive.count(Finding.NO_DIFFERENCE) <= 7
    assert clustered.count(Finding.NO_DIFFERENCE) >= 9


TIES = {
    "minimum wage": lambda incomes, rng: incomes.clip(20_000).round(),
    "top code": lambda incomes, rng: incomes.clip(0, 30_000).round(2),
    "zeros": lambda incomes, rng: incomes * (rng.random(len(incomes)) < 0.4),
    "round": lambda incomes, rng: incomes.round(-3),
    "heaps": lambda incomes, rng: np.where(
        rng.random(len(incomes)) < 0.9, incomes.round(-3), incomes.round()
    ),
    "pay scale": lambda incomes, rng: rng.choice(incomes[:8].round(2), len(incomes)),
}


@pytest.mark.parametrize(("people", "steps"), [(200, 60), (600, 100), (3000, 150)])
def test_a_pay_scale_with_many_steps(people, steps):
    rng = np.random.default_rng(people)
    for _ in range(5):
        incomes = rng.choice(rng.lognormal(10, 0.6, steps).round(), people)
        frame = pd.DataFrame({"g": np.arange(people) % 2, "inc": incomes})
        assert not doubts(frame)
        assert not doubts(frame[::2], frame[1::2], by=None)


@pytest.mark.parametrize("ties", TIES)
def test_other_ties_raise_no_alarm_in_any_order(ties):
    rng = np.random.default_rng(8)
    for rows in 60, 300, 3000:
        incomes = TIES[ties](rng.lognormal(10, 0.8, rows), rng)
        frame = pd.DataFrame({"id": range(rows), "inc": incomes, "w": rng.integers(50, 99, rows)})
        frame = frame.assign(g=rng.integers(2, size=rows), town=rng.integers(rows // 10, size=rows))
        for order in ["id"], ["inc"], ["g", "inc"], ["town", "inc"]:
            for psu in None, "town":
                assert not doubts(frame.sort_values(order), weight="w", psu=psu), (rows, order, psu)
