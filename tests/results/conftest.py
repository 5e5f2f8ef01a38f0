import pytest

from glorenz import run_study
from tests.support import NAMES, small_config


@pytest.fixture(scope="session")
def store(client, tmp_path_factory):
    """Nulls, alternatives, undefined and infinite statistics, and awkward names."""
    null = {"x": "chi2(4)", "y": "chi2(4)"}
    scenarios = small_config()["scenarios"] | {
        NAMES[0]: null,
        NAMES[1]: {"x": "chi2(4)", "y": "shift(chi2(4), 30)", "baseline": NAMES[0]},
        NAMES[2]: {"x": "round(exp(1))", "y": "round(exp(1))"},
        NAMES[3]: {"x": "lognormal(0, 0.5)", "y": "lognormal(0.2901098834, 1)"},
    }
    config = small_config(
        scenarios=scenarios,
        methods=["adf", "jel", "cjel"],
        curve_methods=["maxt", "xu"],
        intervals=["adf", "maxt"],
        contrasts=[["adf", "cjel"], ["jel", "maxt"]],
        permutations=19,
        replications=500,
    )
    path = tmp_path_factory.mktemp("results") / "study.zarr"
    run_study(config | {"name": NAMES[0]}, client=client, output=path, progress=False)
    return path
