import io
from pathlib import Path

import pandas as pd
import pytest
from statsmodels.stats.proportion import proportions_ztest

from glorenz import open_results
from glorenz.paper.published import beside, published_rates
from tests.support import sim


def test_the_published_rates_are_the_papers():
    rates = published_rates().set_index(["table", "n1", "t", "method"])
    assert len(rates) == 648
    assert rates.loc[(1, 20, 0.1, "ajel"), ["rate", "se"]].tolist() == [0.075, 0.0083]
    assert rates.loc[(5, 20, 0.6, "jel"), "rate"] == 0.893


def test_replicate_runs_the_study_once_and_then_reuses_it(client):
    first = sim("replicate", "--scheduler", client.scheduler.address, "--plot", "overlay.png")
    assert "Running paper" in first.stderr
    assert all(f"Table {number}:" in first.stdout for number in range(1, 7))
    assert Path("overlay.png").stat().st_size > 10_000
    again = sim("replicate", "--format", "csv")
    assert again.stderr == ""
    rows = pd.read_csv(io.StringIO(again.stdout))
    assert f"{(rows['z'].abs() <= 3).sum()}/648" in first.stdout
    row = rows.query("table == 5 and n1 == 40 and t == 0.3 and method == 'jel'").iloc[0]
    at = {"scenario": "exp-shift", "n": "40x50", "t": 0.3, "test": "jel", "alpha": 0.05}
    count = open_results("results/paper.zarr")["rejections"].sel(at).item()
    expected = proportions_ztest([count, 1000 * row["published_rate"]], [1000, 1000])[0]
    assert row["z"] == pytest.approx(expected)


def test_a_paired_scenario_does_not_stand_in_for_the_papers(run):
    paired = {"x": "chi2(4)", "y": "chi2(4)", "correlation": 0.5}
    cube = run(scenarios={"paired": paired}, sizes=100, methods="adf", replications=20)
    assert beside(published_rates(), cube, 1000)["rejection_rate"].isna().all()
