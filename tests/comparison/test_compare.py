import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from glorenz import compare, curve_test, ordinate_test
from glorenz.errors import DataWarning, InputError
from glorenz.inference.diagnostics import diagnose_jel
from tests import oracle
from tests.known import ROOT
from tests.support import NAMES, compare_command, quietly

PAYROLL = ROOT.parent / "shared" / "data"
RNG = np.random.default_rng(1)
X, Y = RNG.lognormal(10, 0.5, 120).round(2), RNG.lognormal(10.3, 0.5, 90).round(2)
FRAME = pd.DataFrame(
    {"group": ["a"] * 120 + ["b"] * 90, "pay": [*X, *Y], "w": RNG.integers(0, 4, 210)}
)
BY = ["pay.csv", "--value", "pay", "--by", "group"]


@pytest.fixture(autouse=True)
def _files(_in_own_folder):
    FRAME.to_csv("pay.csv", index=False)
    for name, part in FRAME.groupby("group"):
        part.to_csv(f"{name}.csv", index=False)


def as_json(*arguments):
    result = compare_command(*arguments, "--format", "json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout, parse_constant=pytest.fail)


def test_the_numbers_are_those_of_the_formulas():
    found = as_json(*BY, "--groups", "B", "A", "--log", "--t", "0,0.5", "--method", "jel,CJEL")
    assert (found["n1"], found["n2"], found["finding"]) == (90, 120, "x dominates")
    assert [(test["t"], test["method"]) for test in found["tests"]] == [
        (t, m) for t in (0, 0.5) for m in ("jel", "cjel")
    ]
    assert found["tests"][1]["statistic"] is None
    for test in found["tests"][2:]:
        assert_allclose(
            test["statistic"], oracle.statistic(np.log(Y), np.log(X), 0.5, test["method"])
        )
        assert_allclose(test["ordinate_x"], float(oracle.ordinate(np.log(Y), 0.5)))
        assert test["interval_low"] < test["difference"] < test["interval_high"]
    assert found["curve"]["pvalue"] == curve_test(np.log(Y), np.log(X), [0, 0.5], rng=0).pvalue


def test_one_file_two_files_filters_and_a_recipe_agree():
    Path("recipes").mkdir()
    Path("recipes/r.yaml").write_text(
        "files: ../pay.csv\nvalue: pay\nby: group\ngroups: [a, b]\nlog: true"
    )
    expected = as_json(*BY)["tests"]
    assert as_json("a.csv", "b.csv", "--value", "Pay")["tests"] == expected
    assert (
        as_json(*BY[:3], "--x-where", "group = a", "--y-where", "group != a")["tests"] == expected
    )
    assert as_json("recipes/r.yaml", "--no-log")["tests"] == expected
    Path("two.yaml").write_text("files: [a.csv, b.csv]\nvalue: pay")
    assert as_json("two.yaml")["tests"] == expected


def test_weights_and_the_accounting_of_rows():
    options = {"weight": "w", "where": "pay > 15000", "methods": "cjel"}
    with pytest.warns(DataWarning, match="effective sample sizes are 54 and 55"):
        result = compare("pay.csv", value="pay", by="group", **options)
    kept = [part.query("pay > 15000") for _, part in FRAME.groupby("group")]
    weights = {"x_weights": kept[0]["w"], "y_weights": kept[1]["w"]}
    expected = ordinate_test(
        kept[0]["pay"], kept[1]["pay"], result.recipe.t, method="cjel", **weights
    )
    assert_allclose(result.tests["statistic"], expected.statistic)
    group = result.groups[0]
    assert list(group.dropped) == ["in the other group", "fails pay > 15000", "w is 0"]
    assert result.n1 + sum(group.dropped.values()) == group.rows_read == 210


def test_blank_and_other_labels_and_currencies_are_reported():
    Path("odd.csv").write_text("group,pay\na,$1\n,$2\na,$3\nc,$4\nb,5 €\nb,7 €\nb,8 €\n")
    options = {"value": "pay", "by": "group", "groups": ["a", "b"]}
    with pytest.raises(InputError, match=r"of a are in \$, and those of b in €"):
        compare("odd.csv", **options)
    result = compare("odd.csv", price_index=(1, 0.9), **options)
    expected = {"group is blank": 1, "in neither group": 1, "in the other group": 3}
    assert result.groups[0].dropped == expected


def test_errors_quote_no_control_characters():
    Path("odd.csv").write_text("group,pay\na\x1b]0;x\x07,1\nb,2\nc,3\n")
    assert "a ]0;x ; b; c" in compare_command("odd.csv", *BY[1:]).stderr


def test_a_subsample_is_seeded_and_ignores_the_order_of_rows():
    FRAME[::-1].to_csv("reversed.csv", index=False)
    first = as_json(*BY, "--subsample", "30", "--seed", "5")
    assert (first["n1"], first["n2"]) == (30, 30)
    assert (
        as_json("reversed.csv", *BY[1:], "--subsample", "30", "--seed", "5")["tests"]
        == first["tests"]
    )
    assert as_json(*BY, "--subsample", "30", "--seed", "6")["tests"] != first["tests"]


def test_the_variance_ratio_follows_its_definition_and_its_known_limits():
    x, y = X.round(-3), Y.round(-3)
    variances = [
        sum(oracle.variance(scores(oracle.exact(s), 0.3)) for s in (x, y))
        for scores in (oracle.influence, oracle.truncated)
    ]
    assert_allclose(
        diagnose_jel(x, y, 0.3, 0.05).variance_ratio, float(variances[0] / variances[1])
    )
    large = np.random.default_rng(2).exponential(size=(2, 400_000))
    assert_allclose(
        diagnose_jel(*large, [0.1, 0.5, 0.9], 0.05).limiting_size, [0.056, 0.088, 0.106], atol=0.002
    )


def test_jel_comes_with_warnings_only_where_it_is_off():
    options = {"value": "pay", "by": "group", "methods": "jel"}
    with pytest.warns(
        DataWarning, match="true size of jel is far from 0.05: about 0.000 at t = 0.5"
    ):
        compare("pay.csv", log=True, t=[0.5, 1], **options)
    assert not compare("pay.csv", t=1, **options).cautions
    FRAME.assign(pay=FRAME["pay"].clip(25_000)).to_csv("floor.csv", index=False)
    with quietly():
        cautions = compare("floor.csv", t=[0.1, 0.9], **options).cautions
    assert "Ties at the quantile distort jel at t = 0.1:" in cautions[-1]


def test_every_format_and_the_plot_keep_labels_as_text():
    FRAME.replace({"a": NAMES[2], "b": NAMES[1]}).to_csv("pay.csv", index=False)
    text = {
        f: compare_command(*BY, "--format", f).stdout for f in ("table", "csv", "markdown", "latex")
    }
    assert f"curve of {NAMES[1]} is significantly higher" in " ".join(text["table"].split())
    renaming = "--groups", NAMES[1], NAMES[2], "--names", "a", NAMES[2]
    named = compare_command(*BY, *renaming, "--format", "csv").stdout
    assert set(pd.read_csv(io.StringIO(named))["y"]) == {"'=1+1"}
    assert r"50%\_\$x\$" in text["markdown"]
    assert r"50\%\_\$x\$" in text["latex"]
    figure = compare("pay.csv", value="pay", by="group").plot("a.pdf")
    assert r"x: 50%_\$x\$" in [label.get_text() for label in figure.legends[0].texts]
    assert figure.axes[1].lines[0].get_ydata()[-1] == pytest.approx(Y.mean())


def test_a_figure_never_replaces_the_income_file():
    FRAME.to_csv("pay.svg", index=False)
    assert "inputs" in compare_command("pay.svg", *BY[1:], "--plot", "./pay.svg").stderr
    assert pd.read_csv("pay.svg").equals(FRAME)


def test_disjoint_and_constant_groups_have_strict_json():
    Path("odd.csv").write_text("group,pay\n" + "a,1\na,2\nb,50\nb,51\nc,5\nc,5\nd,5\nd,5\n" * 5)
    found = as_json("odd.csv", *BY[1:], "--groups", "a", "b", "--method", "cjel")
    assert found["tests"][-1]["statistic"] == "inf"
    constant = compare_command("odd.csv", *BY[1:], "--groups", "c", "d", "--plot", "a.png")
    assert "no difference is shown" in " ".join(constant.stdout.split())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["pay.csv"], "--value COLUMN"),
        (BY[:3], "one file needs two groups"),
        (["no.csv", *BY[1:]], "no.csv: there is no such file"),
        ([*BY[:3], "--by", "w"], "--groups A B. In pay.csv, w has: 0; 1; 2; 3"),
        ([*BY, "--groups", "a", "c"], "Choose from: a, b"),
        ([*BY, "--groups", "a", "A"], "the same"),
        ([*BY[:3], "--x-where", "w > 0", "--y-where", "w > 1"], "in both groups"),
        (["pay.csv", "--value", "w", "--by", "group", "--log"], "--where 'w > 0'"),
        ([*BY, "--weight", "w", "--method", "jel"], "no form for sampling weights"),
        ([*BY, "--t", "20"], "less than or equal to 1"),
        ([*BY, "--subsample", "100"], "only 90 rows"),
        ([*BY, "--alpha", "0.0001"], "--permutations 9999 or more"),
        ([*BY, "--plot", "a.doc"], ".png, .svg or .pdf"),
        ([ROOT / "configs/quick.yaml"], "glorenz-sim run"),
    ],
)
def test_bad_input_exits_2_with_the_remedy(arguments, message):
    result = compare_command(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


needs_payroll = pytest.mark.skipif(not PAYROLL.is_dir(), reason="the payroll exports are not here")


@needs_payroll
@pytest.mark.parametrize(
    ("number", "sizes", "known"),
    [
        (
            1,
            (457, 1121),
            {
                "jel": [0.0806, 0.2327, 0.3330, 0.2300, 0.7316],
                "adf": [4.6410, 6.9054, 4.6363, 1.9608, 0.7376],
                "cjel": [4.1702, 6.4807, 4.4952, 1.9324, 0.7316],
            },
        ),
        (2, (1121, 2399), {}),
        (3, (100, 100), {}),
        (
            4,
            (1111, 1121),
            {
                "jel": [0.0302, 0.0134, 0.0013, 0.0020, 0.0054],
                "adf": [2.2423, 0.3574, 0.0179, 0.0155, 0.0054],
                "cjel": [2.2529, 0.3573, 0.0179, 0.0155, 0.0054],
            },
        ),
    ],
)
def test_the_papers_applications(number, sizes, known):
    found = as_json(ROOT / f"configs/application-{number}.yaml", "--data", PAYROLL)
    assert (found["n1"], found["n2"]) == sizes
    for method, expected in known.items():
        statistics = [test["statistic"] for test in found["tests"] if test["method"] == method]
        assert_allclose(statistics[1:], expected, atol=5e-5)
