"""`rank` gives the estimates and findings of `compare`, with one error rate for all pairs."""

import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

from glorenz import compare, rank
from glorenz.cli.main import glorenz
from glorenz.comparison.recipe import MAX_GROUPS
from glorenz.errors import GlorenzWarning, InputError
from tests.known import ROOT
from tests.support import NAMES

RNG = np.random.default_rng(12)
SHAPES = {"poor": (9, 0.4), "mixed": (9.4, 1.3), "middle": (9.6, 0.4), "rich": (11.5, 0.4)}
PAY = pd.DataFrame(
    {
        "region": np.repeat(list(SHAPES), 300),
        "pay": np.concatenate([RNG.lognormal(*shape, 300) for shape in SHAPES.values()]).round(),
        "w": RNG.uniform(1, 3, 1200),
    }
)
BY = {"value": "pay", "by": "region", "t": [0.25, 0.5, 1]}
SURVEY = pd.read_csv(ROOT / "tests/reference/survey/survey.csv")
SURVEY.loc[::3, "group"] = "C"
FAY = SURVEY.merge(pd.read_csv(ROOT / "tests/reference/survey/replicates_fay.csv"))
OF_SURVEY = {"value": "income", "by": "group", "weight": "weight", "t": [0.5, 1]}


def command(*arguments):
    return CliRunner().invoke(glorenz, ["rank", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture(scope="module")
def ranking():
    return rank(PAY, **BY)


def test_a_partial_order(ranking):
    assert ranking.dominates == {
        "rich": ["middle", "mixed", "poor"],
        "middle": ["poor"],
        "mixed": [],
        "poor": [],
    }
    assert "middle is not ranked against mixed. mixed is not ranked against poor." in (
        ranking.conclusion
    )
    assert ranking.recipe.permutations == 10 * 6 / 0.05 - 1


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (PAY, BY | {"weight": "w", "curve": "lorenz", "index": "theil"}),
        (PAY, BY | {"log": True, "divide_by": "sqrt(w)"}),
        (SURVEY, OF_SURVEY | {"strata": "stratum", "psu": "psu"}),
        (FAY, OF_SURVEY | {"replicate_weights": "rw*", "replicate_type": "fay", "fay": 0.5}),
    ],
    ids=["weights", "logs", "strata", "replicates"],
)
def test_each_pair_is_a_comparison_at_its_share_of_the_level(frame, options):
    result = rank(frame, permutations=239, **options)
    groups, count = result.groups.set_index("group"), len(result.pairs)
    pair = result.pairs.iloc[1]
    expected = compare(
        frame, groups=[pair.x, pair.y], alpha=0.05 / count, permutations=239, **options
    )
    assert (pair.finding, pair.conclusion) == (expected.finding, expected.conclusion)
    assert pair.adjusted_pvalue == min(count * expected.pvalue, 1)
    for side, size in zip("xy", (expected.n1, expected.n2), strict=True):
        own, curve = groups.loc[pair[side]], result.ordinates.query("group == @pair[@side]")
        assert own["n"] == size
        assert_allclose(curve["ordinate"], expected.ordinates[f"ordinate_{side}"])
        assert_allclose(curve["standard_error"], expected.ordinates[f"standard_error_{side}"])
        for name, index in expected.indices.items():
            errors = getattr(index, f"standard_error_{side}")
            assert_allclose(own[[name, f"{name}_standard_error"]], [getattr(index, side), errors])


def test_one_group_is_described_and_a_file_for_each_group_gives_the_same(ranking):
    alone = rank(PAY[:300], value="pay", t=BY["t"])
    assert (len(alone.pairs), alone.conclusion) == (0, "")
    incomes = PAY["pay"][:300]
    expected = [incomes.mean(), incomes.std(ddof=0) / np.sqrt(300)]
    assert_allclose(alone.groups.loc[0, ["mean", "mean_standard_error"]].astype(float), expected)
    assert "Ranking" not in alone.table()
    for name, rows in PAY.groupby("region"):
        rows.to_csv(f"{name}.csv", index=False)
    apart = rank(*(f"{name}.csv" for name in ranking.names), value="pay", t=BY["t"])
    assert apart.pairs.equals(ranking.pairs)


def test_the_command_with_chosen_groups_and_prices():
    PAY.to_csv("pay.csv", index=False)
    chosen = [
        "--groups",
        "rich",
        "--groups",
        "poor",
        "--groups",
        "middle",
        "--price-index",
        "100,10,200",
    ]
    done = command("pay.csv", "--value", "pay", "--by", "region", *chosen, "--format", "json")
    record = json.loads(done.stdout)
    means = PAY.groupby("region")["pay"].mean()[["rich", "poor", "middle"]] * [1, 10, 0.5]
    assert_allclose([group["mean"] for group in record["groups"]], means)
    assert record["groups"][0]["dropped"]["in none of the groups"] == 300
    pairs = [(pair["x"], pair["y"], pair["finding"]) for pair in record["pairs"]]
    assert pairs[1:] == [("rich", "middle", "x dominates"), ("poor", "middle", "x dominates")]


def test_every_format_and_the_figure_keep_names_as_text():
    result = rank(PAY, groups=sorted(SHAPES), names=[*NAMES[:3], "plain"], permutations=119, **BY)
    assert "'=1+1" in set(pd.read_csv(io.StringIO(result.table("csv")))["x"])
    assert r"50\%\_\$x\$" in result.table("latex")
    assert r"50%\_\$x\$" in result.table("markdown")
    matrix = result.plot("rank.png").axes[0]
    assert r"50%_\$x\$" in [label.get_text() for label in matrix.get_yticklabels()]
    marks = {line.get_label(): len(line.get_xdata()) for line in matrix.lines}
    assert marks["dominates"] == marks["is dominated"] == sum(map(len, result.dominates.values()))
    assert sum(marks.values()) == 4 * 3


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (PAY.assign(region=PAY.index % 61), {}, "Choose up to 60 groups"),
        (PAY, {"permutations": 99}, "6 pairs at the level 0.05 need --permutations 119"),
        (PAY, {"names": ["a", "b"]}, "2 entries for 4 groups"),
        (PAY, {"price_index": "1,2,3,4"}, "Give that order with --groups"),
        (PAY, {"names": list("abcd")}, "--groups, from the labels 'middle', 'mixed', 'poor' and"),
        (PAY.iloc[299:], {}, "the group 'poor' has 1 of 901 rows.* --groups"),
        (PAY, {"groups": ["rich", "RICH"]}, "the same"),
        (PAY, {"x_where": "w > 1"}, "is for two groups"),
        (PAY, {"wieght": "w"}, "Did you mean 'weight'"),
        (PAY.replace({"poor": "-9"}), {}, "-9 would be one of the groups"),
        (PAY.assign(pay=PAY["pay"].mask(PAY.index % 100 == 0, 9_999_999)), {}, "--as-is codes"),
    ],
    ids=range(11),
)
def test_what_cannot_be_ranked_is_explained(frame, options, message):
    with pytest.raises(InputError, match=message):
        rank(frame, **BY | options)


def test_the_band_stands_only_at_the_grid_and_the_user_shapes_the_figure():
    result = compare(PAY, groups=["poor", "middle"], permutations=99, **BY)
    figure = result.plot(panels="difference,generalized", axis_label="euros", finding=False)
    gap, levels = figure.axes
    (bars,) = gap.collections
    rows = result.ordinates[["t", "band_low", "t", "band_high"]].to_numpy()
    assert_allclose(np.reshape(bars.get_segments(), (3, 4)), rows)
    assert (levels.get_ylabel(), figure.get_suptitle()) == ("GL(t) of euros", "")
    assert "dominates" in result.plot().get_suptitle()
    with pytest.raises(InputError, match="Did you mean 'lorenz'"):
        result.plot(panels="lorentz")


def test_characters_that_the_font_lacks_get_one_message():
    result = compare(PAY, groups=["poor", "rich"], names=["北京", "上海"], permutations=19, **BY)
    with pytest.warns(GlorenzWarning) as caught:
        result.plot("cities.png")
    (message,) = [str(w.message) for w in caught if not issubclass(w.category, DeprecationWarning)]
    assert re.search("上海北京.*--names", message)
    assert Path("cities.png").exists()


@pytest.mark.slow
def test_five_equal_groups_seldom_get_any_finding():
    rng = np.random.default_rng(33)
    trials, false = 2000, 0
    for seed in range(trials):
        frame = pd.DataFrame({"g": np.arange(500) % 5, "pay": rng.lognormal(10, 0.7, 500)})
        pairs = rank(frame, value="pay", by="g", seed=seed, progress=False).pairs
        false += (pairs["finding"] != "no difference shown").any()
    print(f"Some false finding in {false} of {trials} trials.")
    assert false / trials <= 0.06


def test_a_filter_on_the_groups_column_leaves_that_group_out():
    filtered = rank(PAY, **BY, where="region != mixed")
    assert filtered.pairs.equals(rank(PAY, **BY, groups=["middle", "poor", "rich"]).pairs)


def test_a_group_that_is_higher_somewhere_stands_above_one_that_is_lower():
    pay = pd.DataFrame({"city": np.repeat(["a", "b"], 300), "pay": np.tile(np.arange(300.0), 2)})
    pay.loc[450:, "pay"] *= 2
    ranking = rank(pay, value="pay", by="city")
    assert ranking.pairs["finding"].item() == "y is higher somewhere"
    assert list(ranking.dominates) == ["b", "a"]


def test_it_claims_nothing_of_what_was_not_tested():
    assert "says nothing of the rest" in rank(PAY, **BY | {"t": 0.5}).conclusion

    with_few_below = rank(PAY, **BY | {"t": [0.002, 0.5, 1]})
    assert re.search(r"y dominates .* 0.002\n", with_few_below.table())
    caption = " ".join(with_few_below.plot().get_suptitle().split())
    assert "on the grid t = 0.002, 0.5, 1. For 6 pairs, some t have too few values" in caption

    in_one_psu_each = rank(PAY.assign(area=PAY["region"]), **BY, psu="area").table()
    assert "the pair could not be tested" in in_one_psu_each
    assert "guarded test serves" not in in_one_psu_each


def test_a_minimum_wage_leaves_the_table_its_digits():
    wages = np.random.default_rng(3).lognormal(np.repeat([2.3, 2], 400), 0.5).clip(min=7.25)
    pay = pd.DataFrame({"group": np.repeat(["a", "b"], 400), "wage": wages})
    result = compare(pay, value="wage", by="group", as_is="codes")
    assert re.search(r"\n0.1 +0.7250* +0.7250* ", result.table())


def test_the_help_states_the_limit_on_groups():
    assert f"up to {MAX_GROUPS} groups" in CliRunner().invoke(glorenz, ["rank", "--help"]).output
    assert f"to {MAX_GROUPS})" in rank.__doc__
