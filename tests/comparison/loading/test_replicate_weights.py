"""Replicate weights and domains for which R gave no values, against plain formulas."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import hadamard

from glorenz import compare
from glorenz.errors import InputError
from tests.data.helpers import doubts
from tests.support import quietly

RNG = np.random.default_rng(5)
ROWS, T = 1200, [0.25, 0.5, 1]
PEOPLE = pd.DataFrame(
    {
        "inc": RNG.lognormal(size=ROWS),
        "after": RNG.lognormal(size=ROWS),
        "g": ["a", "b"] * (ROWS // 2),
        "w": RNG.uniform(1, 3, ROWS),
        "psu": np.arange(ROWS) // 20,
    }
)
SIGNS = hadamard(64)[1:]
# Successive differences: each PSU takes two neighbouring rows of a Hadamard matrix.
FACTORS = 1 + (SIGNS[PEOPLE["psu"]] - SIGNS[PEOPLE["psu"] + 1]) / 8**0.5
BY_SDR = {"replicate_weights": "rw*", "replicate_type": "sdr"}


def compared(frame, factors=FACTORS, **options):
    replicates = pd.DataFrame(factors * PEOPLE[["w"]].to_numpy()).add_prefix("rw")
    with quietly():
        return compare(frame.join(replicates), value="inc", by="g", weight="w", t=T, **options)


def ordinates(values, weights):
    """Up to the first value at which the running share of the weights reaches t."""
    order = values.argsort()
    values, shares = values[order], weights[order] / weights.sum()
    ends = [(shares.cumsum() >= t).argmax() if t < 1 else len(values) - 1 for t in T]
    return np.array(
        [
            values[:k] @ shares[:k] + (t - shares[:k].sum()) * values[k]
            for t, k in zip(T, ends, strict=True)
        ]
    )


@pytest.mark.parametrize(("negative", "tolerance"), [(0, 1e-9), (0.02, 1e-3)])
def test_successive_differences_also_with_negative_weights(negative, tolerance):
    """Negative weights can take the running share past t twice, and either quantile may serve."""
    factors = np.where(np.random.default_rng(6).random(FACTORS.shape) < negative, -0.3, FACTORS)
    inc, w = PEOPLE["inc"].to_numpy(), PEOPLE["w"].to_numpy()

    def difference(weights):
        return ordinates(inc[::2], weights[::2]) - ordinates(inc[1::2], weights[1::2])

    shifts = np.array([difference(w * column) for column in factors.T]) - difference(w)
    found = compared(PEOPLE, factors, **BY_SDR).ordinates["standard_error"]
    assert_allclose(found, np.sqrt(4 / 64 * (shifts**2).sum(axis=0)), tolerance)


@pytest.mark.parametrize("design", [BY_SDR, {"psu": "psu", "df": 59}], ids=["replicates", "psus"])
@pytest.mark.parametrize(
    ("psus", "message"), [(1, "a lies in a single"), (6, "a lies in only 6 of"), (30, None)]
)
def test_a_group_in_few_psus_gets_a_caution(design, psus, message):
    frame = PEOPLE.assign(g=np.where(PEOPLE["psu"] < psus, "a", "b"))
    cautions = [
        c for c in compared(frame, methods="adf", **design).cautions if "sampling unit" in c
    ]
    assert [message in caution for caution in cautions] == ([True] if message else [])


def test_replicate_weights_without_a_main_weight_are_refused():
    frame = PEOPLE.assign(w=PEOPLE["w"].mask(PEOPLE.index == 6, 0))
    with pytest.raises(InputError, match="w is 0 in 1 row with replicate weights that are not"):
        compared(frame, **BY_SDR)


def test_the_design_effect_of_weighted_pairs():
    with quietly():
        result = compare(PEOPLE, x_value="inc", y_value="after", weight="w", psu="psu", t=1)
    gap = PEOPLE["inc"] - PEOPLE["after"]
    simple = np.cov(gap, aweights=PEOPLE["w"], ddof=0) / ROWS
    assert_allclose(result.ordinates["design_effect"], result.covariance[0] / simple)


def test_a_refused_method_names_only_those_that_the_design_allows():
    with pytest.raises(
        InputError, match=r"no form for a survey design\. Use 'adf' or 'cautious'\.$"
    ):
        compared(PEOPLE, methods="jel", **BY_SDR)


def test_pairs_that_all_differ_by_one_amount_are_explained():
    frame = PEOPLE.assign(after=PEOPLE["inc"] + 1)
    found = compare(frame, x_value="inc", y_value="after", psu="psu", permutations=19)
    assert "all pairs differ by one amount" in found.conclusion


def doubts_about(frame, **options):
    options = {"weight": "w", "replicate_weights": "rw*", "replicate_type": "sdr"} | options
    return doubts(frame, **options)


def test_replicates_that_lack_their_multiplicities():
    draws = np.random.default_rng(7).multinomial(ROWS, [1 / ROWS] * ROWS, 20).T
    frame = PEOPLE.assign(w=100 * PEOPLE["w"])
    frame = frame.join(pd.DataFrame((draws > 0) * frame[["w"]].to_numpy()).add_prefix("rw"))
    frame = frame.join(pd.DataFrame(draws).add_prefix("times"))
    (doubt,) = doubts_about(frame, replicate_type="bootstrap")
    assert re.search("total 6.% to 6.% of w.*--replicate-multipliers", doubt)
    assert not doubts_about(
        frame, replicate_weights="times*", replicate_multipliers=True, replicate_type="bootstrap"
    )


def test_a_pattern_that_misses_some_and_codes_among_replicates():
    frame = PEOPLE.join(pd.DataFrame(FACTORS * PEOPLE[["w"]].to_numpy()).add_prefix("rw"))
    (doubt,) = doubts_about(frame, replicate_weights="rw[0-9]")
    assert re.search(r"10 columns, but not 54 more like rw10.*'rw\[0-9\]\*'", doubt)
    frame.loc[4, "rw0":] = -9
    (doubt,) = doubts_about(frame)
    assert "row 5, a number like -9 counts as a replicate weight" in doubt


@pytest.mark.parametrize("typed", ["w[0-9]+", r"^w\d+$", "w.*", "w01-w02", "w:"])
def test_the_patterns_of_other_programs_are_translated(typed):
    (doubt,) = doubts_about(PEOPLE.assign(w01=1, w02=2), replicate_weights=typed)
    assert "Did you mean 'w[0-9]*'" in doubt
