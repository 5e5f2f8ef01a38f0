"""--weight and --divide-by as formulas give the results of columns worked out beforehand."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.data.helpers import FORMATS, doubts, samples, saved_as

RNG = np.random.default_rng(11)
ROWS = 60
HOMES = pd.DataFrame(
    {
        "g": ["a", "b"] * (ROWS // 2),
        "inc": RNG.lognormal(10, 0.6, ROWS).round(),
        "w": RNG.uniform(50, 150, ROWS).round(1),
        "size": RNG.integers(1, 6, ROWS),
    }
)
BY_HAND = HOMES.assign(people=HOMES["w"] * HOMES["size"], scale=np.sqrt(HOMES["size"]))
USUAL = {"weight": "w * size", "divide_by": "sqrt(size)"}


def assert_same(found, expected):
    for group, other in zip(found.groups, expected.groups, strict=True):
        assert_allclose(group.values, other.values)
        assert_allclose(group.weights, other.weights)


@pytest.mark.parametrize("form", FORMATS)
def test_the_usual_recipe(form):
    expected = samples(BY_HAND, weight="people", divide_by="scale")
    assert_same(samples(saved_as(form, HOMES), **USUAL), expected)


def test_a_column_of_that_very_name_comes_first():
    frame = BY_HAND.assign(**{"w * size": HOMES["w"]})
    assert_same(samples(frame, **USUAL), samples(frame, weight="w", divide_by="scale"))
    found = samples(frame, weight="-(-W) * 2**-1", divide_by="exp(log(size)) ** 0.5")
    assert_same(found, samples(frame.assign(h=frame["w"] / 2), weight="h", divide_by="scale"))


def test_each_replicate_takes_the_place_of_the_weight_in_the_formula():
    multipliers = pd.DataFrame(RNG.choice([0.5, 1.5], (ROWS, 16))).add_prefix("rw")
    design = {"replicate_weights": "rw*", "replicate_type": "fay", "fay": 0.5}
    for stored in "w", "people":
        frame = HOMES.join(multipliers.mul(BY_HAND[stored], axis=0))
        found = samples(frame, weight="size * w", **design)
        assert_allclose(found.sampling.weights, multipliers.mul(BY_HAND["people"], axis=0).T)


def test_a_row_that_lacks_a_part_is_dropped_under_its_name():
    found = samples(HOMES.assign(size=HOMES["size"].mask(HOMES.index == 0)), **USUAL)
    assert found.groups[0].dropped["size is blank or NA"] == 1


@pytest.mark.parametrize(
    ("first_size", "options", "message"),
    [
        (99, USUAL, "--missing size=99"),
        (-1, {"divide_by": "sqrt(size)"}, "row 1: it has no value, as size is -1"),
        (0, {"divide_by": "sqrt(size)"}, r"0 is no number to divide by.*'sqrt\(size\) > 0'"),
        (1, {"weight": "w * sise"}, "no column 'sise'. Did you mean 'size'"),
        (1, {"weight": "w ^ size"}, r"write a power with \*\*"),
        (1, {"weight": "open(w)"}, "A formula has numbers"),
    ],
)
def test_what_is_wrong_with_a_formula_or_its_parts(first_size, options, message):
    frame = HOMES.assign(size=HOMES["size"].mask(HOMES.index == 0, first_size))
    assert re.search(message, doubts(frame, **options)[0])


def test_a_filter_can_name_the_formula():
    frame = HOMES.assign(size=HOMES["size"].mask(HOMES.index == 0, 0))
    assert not doubts(frame, divide_by="sqrt(size)", where="sqrt(size) > 0")
