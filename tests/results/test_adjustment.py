"""Size-adjusted power needs a baseline that is the hardest case of the test's null."""

import numpy as np
import pytest

from glorenz import export, query
from glorenz.errors import GlorenzWarning, InputError
from tests.by_hand import cube_of


@pytest.fixture(scope="module")
def cube():
    def against(y, **keys):
        return {"x": "lognormal(0, 0.5)", "y": y, **keys}

    scenarios = {
        "equal": against("lognormal(0, 0.5)"),
        "touch": against("lognormal(-0.195, 0.8)"),  # the means are equal
        "from-equal": against("lognormal(-0.15, 0.5)", baseline="equal"),
        "from-touch": against("lognormal(-0.2, 0.5)", baseline="touch"),
        "larger": against("lognormal(-0.3, 0.5)", baseline="equal", sizes=30),
    }
    methods = {"methods": [], "curve_methods": "dominance,maxt", "t": [0.5, 1]}
    return cube_of(scenarios=scenarios, sizes=20, replications=200, permutations=39, **methods)


@pytest.mark.parametrize(
    ("scenario", "method", "reason"),
    [
        ("from-equal", "dominance", "the baseline is not the hardest case of the test's null"),
        ("from-touch", "maxt", "the null is false in the baseline"),
        ("larger", "maxt", "the baseline was not run at these sizes"),
    ],
)
def test_it_is_withheld_with_the_reason(cube, scenario, method, reason):
    with pytest.warns(GlorenzWarning, match=f"No adjusted rate is given for {method} .*{reason}"):
        rows = query(
            cube, where={"scenario": scenario, "method": method}, alpha=0.05, adjusted=True
        )
    assert rows["withheld"].tolist() == [reason]
    assert rows[["rejection_rate", "mc_se", "wilson_low", "critical_pvalue"]].isna().all(axis=None)
    assert rows["unadjusted_rate"].notna().all()


@pytest.mark.parametrize(
    ("scenario", "method"), [("from-equal", "maxt"), ("from-touch", "dominance")]
)
def test_it_is_given_against_the_hardest_case(cube, scenario, method):
    rows = query(cube, where={"scenario": scenario, "method": method}, alpha=0.05, adjusted=True)
    assert rows["withheld"].tolist() == [""]
    assert np.all(rows["rejection_rate"] > 0.05)


def test_an_export_says_that_it_lacks_the_baseline(cube):
    with pytest.warns(GlorenzWarning, match="The export lacks the baseline equal"):
        part = export(cube, "part.nc", where="scenario=from-equal")
    with pytest.raises(InputError, match="This store lacks the baseline equal"):
        query(part, adjusted=True)
    export(cube, "both.nc", where="scenario=from-equal,equal")
