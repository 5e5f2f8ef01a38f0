import pytest

from glorenz import open_results, run_study
from tests.support import NAMES, small_config


@pytest.fixture(scope="session")
def study(client, tmp_path_factory):
    """Runs `small_config` with some keys changed, and gives the store's path."""

    def study(**changes):
        path = tmp_path_factory.mktemp("results") / "study.zarr"
        run_study(small_config(**changes), client=client, output=path, progress=False)
        return path

    return study


@pytest.fixture(scope="session")
def store(study):
    """Nulls, alternatives, undefined and infinite statistics, and awkward names."""
    null = {"x": "chi2(4)", "y": "chi2(4)"}
    scenarios = small_config()["scenarios"] | {
        NAMES[0]: null,
        NAMES[1]: {"x": "chi2(4)", "y": "shift(chi2(4), 30)", "baseline": NAMES[0]},
        NAMES[2]: {"x": "round(exp(1))", "y": "round(exp(1))"},
        NAMES[3]: {"x": "lognormal(0, 0.5)", "y": "lognormal(0.2901098834, 1)"},
    }
    return study(
        name=NAMES[0],
        scenarios=scenarios,
        methods=["adf", "jel", "cjel"],
        curve_methods=["maxt", "xu"],
        intervals=["adf", "maxt"],
        contrasts=[["adf", "cjel"], ["jel", "maxt"]],
        permutations=19,
        replications=500,
    )


@pytest.fixture(scope="session")
def cube(store):
    return open_results(store)


@pytest.fixture(scope="session")
def sweep(study):
    """Twelve effects at four sizes, with one t and a whole-curve test."""
    effects = [3 + i / 4 for i in range(11)] + [7]
    shift = {"x": "gamma(2, 3)", "y": "gamma(2, s)", "vary": {"s": effects}, "baseline": {"s": 3}}
    sizes = [[10, 15], [20, 25], [30, 30], [40, 40]]
    methods = {"methods": ["adf", "jel", "cjel"], "curve_methods": ["joint"]}
    return open_results(
        study(scenarios={"shift": shift}, sizes=sizes, t=0.5, replications=200, **methods)
    )


@pytest.fixture(scope="session")
def crossed(study):
    """A sweep of two parameters, with more factors than a page has room for."""
    lognormal = {
        "x": "lognormal(0.85, 0.6)",
        "y": "lognormal(mu, sigma)",
        "vary": {"mu": [0.7, 0.85, 1.0], "sigma": [0.6, 0.8]},
        "baseline": {"mu": 0.85, "sigma": 0.6},
    }
    store = study(
        scenarios={"ln": lognormal},
        t=[0.1, 0.5, 0.9],
        sizes=[[30, 30], [10, 50], [50, 10], [60, 60]],
        methods=["adf", "cjel"],
        curve_methods=["joint"],
        intervals=["adf"],
        contrasts=[["adf", "cjel"]],
        replications=100,
    )
    return open_results(store)


@pytest.fixture(scope="session")
def options(study):
    """A test whose option is swept, beside one that lacks the option."""
    yuen = {"name": "yuen", "function": "scipy.stats:ttest_ind", "vary": {"trim": [0, 0.2]}}
    shift = {"x": "lognormal(0, 0.7)", "y": "lognormal(mu, 0.7)", "vary": {"mu": [0, 0.4]}}
    scenarios = {"shift": shift | {"baseline": {"mu": 0}}}
    design = {"sizes": [[20, 20], [40, 40]], "methods": "cjel", "replications": 40}
    return open_results(study(scenarios=scenarios, curve_methods=[yuen], **design))


@pytest.fixture(scope="session")
def one_sample(study):
    """Intervals for two measures, on incomes in the tens of thousands."""
    scenarios = {"ln": {"x": "lognormal(10, sigma)", "vary": {"sigma": [0.5, 1]}}}
    design = {"methods": [], "intervals": ["adf", "cjel", "gini"], "replications": 40}
    return open_results(study(scenarios=scenarios, sizes=[20, 60], **design))
