"""The same people in both groups or in several imputations, and the ids that mean neither."""

import numpy as np
import pandas as pd
import pytest

from glorenz.comparison.loading import panels
from tests.data.helpers import FORMATS, doubts, only_doubt, saved_as


def waves(copies, people=120, noise=0.2):
    """Each person's income, drawn anew in each of some copies."""
    rng = np.random.default_rng(3)
    lasting = np.tile(rng.normal(10, 0.7, people), copies)
    return pd.DataFrame(
        {
            "who": np.tile(np.arange(people), copies),
            "copy": np.arange(copies).repeat(people),
            "inc": rng.lognormal(lasting, noise).round(),
        }
    )


PANEL = waves(2).rename(columns={"copy": "g"})
IMPUTED = waves(5).assign(g=lambda frame: frame["who"] % 2)


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize(("frame", "kind"), [(PANEL, "panel"), (IMPUTED, "imputations")])
def test_the_id_is_named_in_every_format(form, frame, kind):
    source = saved_as(form, frame)
    doubt = only_doubt(source)
    assert "Give --psu who." in doubt
    assert doubt.endswith(f"--as-is {kind}.")
    assert not doubts(source, psu="who")
    assert not doubts(source, as_is=kind)


@pytest.mark.parametrize("frame", [PANEL, IMPUTED], ids=["panel", "imputed"])
def test_the_order_of_the_rows_and_the_form_of_the_ids_do_not_matter(frame):
    named = frame.assign(who=frame["who"].map("P{}".format))
    for rows in frame.sort_values("inc"), named.sample(frac=1, random_state=0), named:
        assert "--psu who" in only_doubt(rows)
    assert "--psu who in place of row" in only_doubt(frame.assign(row=frame.index), psu="row")
    assert not doubts(frame.assign(village=frame["who"] // 8), psu="village")


def test_a_rotating_panel_and_one_in_two_files():
    assert "--psu who" in only_doubt(PANEL.query("(g == 0 and who < 90) or (g == 1 and who > 30)"))
    before, after = (rows[::-1] if g else rows for g, rows in PANEL.groupby("g"))
    for psu in None, "who":
        assert "stack them in one" in only_doubt(before, after, by=None, psu=psu)
    assert "Leave out the column of --strata" in only_doubt(PANEL, strata="g", psu="who")


def test_years_with_gaps_a_small_raise_and_a_panel_of_households():
    assert "--psu who" in only_doubt(IMPUTED.sample(frac=0.9, random_state=0))
    raised = np.tile(PANEL["inc"][:120], 2) * np.repeat([1, 1.02], 120)
    assert not doubts(PANEL.assign(inc=raised))  # a mere copy, in another unit
    assert not doubts(PANEL.assign(inc=np.tile(PANEL["inc"][:120], 2)).sort_values("who"))
    raised[120:] *= np.random.default_rng(1).uniform(1, 1.01, 120)
    assert "--psu who" in only_doubt(PANEL.assign(inc=raised))
    assert "--psu hhid" in only_doubt(PANEL.assign(hhid=PANEL["who"] // 2).drop(columns="who"))


def test_a_large_file_takes_a_sign_or_a_likely_name(monkeypatch):
    monkeypatch.setattr(panels, "_SMALL_FILE", 0)
    assert "--psu who" in only_doubt(PANEL)
    assert "--psu who" in only_doubt(IMPUTED.sort_values("who"))
    assert "--psu pid" in only_doubt(IMPUTED.rename(columns={"who": "pid"}))


@pytest.mark.parametrize("order", [["g"], ["g", "inc"], ["g", "age"], ["g", "grade", "inc"]])
@pytest.mark.parametrize("size", [20, 100, 1000])
def test_row_numbers_and_sorted_files_are_no_panel(order, size):
    rng = np.random.default_rng(size)
    for _ in range(5):
        age = rng.uniform(20, 60, 2 * size)
        grade = np.tile(np.arange(size) // 10, 2)
        inc = rng.lognormal(8 + age / 20, 0.3).round()
        frame = pd.DataFrame({"g": np.repeat([0, 1], size), "age": age, "grade": grade, "inc": inc})
        frame = frame.sort_values(order, kind="stable")
        frame["id"] = frame.groupby("g").cumcount() + 1
        frame["percentile"] = frame["inc"].rank(method="first").sub(1) // 2
        assert not doubts(frame)
