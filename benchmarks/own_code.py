"""A user's own test in a study, beside the loop that the user would have written."""

from collections.abc import Iterator

import numpy as np
from scipy.special import stdtr

from benchmarks.timing import cpu_medians
from glorenz.arrays import Floats
from glorenz.simulation.experiment import Experiment, Piece
from glorenz.study.loading import load_study
from glorenz.summaries.bins import PVALUE_EDGES

_N, _REPLICATIONS = 100, 2048


def welch(x: Floats, y: Floats) -> float:
    a, b = x.var(ddof=1) / len(x), y.var(ddof=1) / len(y)
    df = (a + b) ** 2 / (a * a / (len(x) - 1) + b * b / (len(y) - 1))
    return 2 * stdtr(df, -abs(x.mean() - y.mean()) / np.sqrt(a + b))


def _bare_loop() -> int:
    rng, rejections = np.random.default_rng(1), 0
    for _ in range(_REPLICATIONS):
        x, y = rng.lognormal(0, 1, _N), rng.lognormal(0, 1, _N)
        rejections += welch(x, y) <= 0.05
    return rejections


def own_test() -> Iterator[str]:
    """a quick own test of one pair, at n = (100, 100), beside a bare loop that also draws"""
    config = {
        "seed": 1,
        "replications": _REPLICATIONS,
        "sizes": _N,
        "curve_methods": [{"function": welch, "vectorized": False}],
        "scenarios": {"null": {"x": "lognormal(0, 1)", "y": "lognormal(0, 1)"}},
    }
    experiment = Experiment.of(load_study(config), list(PVALUE_EDGES))
    experiment.load()
    pieces = [Piece(0, 0, _REPLICATIONS, (0,), ())]
    x, y = np.random.default_rng(1).lognormal(size=(2, _N))
    latest_call: dict[str, object] = {}

    def announce(call: object) -> None:  # a worker keeps it, in case the call never returns
        latest_call["call"] = call

    seconds = cpu_medians(
        {
            "test": lambda: [welch(x, y) for _ in range(_REPLICATIONS)],
            "loop": _bare_loop,
            "study": lambda: experiment.run(pieces, float("inf"), announce),
        },
        rounds=15,
    )
    test, loop, study = (1e6 * each / _REPLICATIONS for each in seconds.values())
    yield f"the test alone {test:.1f} µs, the bare loop {loop:.1f} µs, a study {study:.1f} µs"
    yield f"a study costs {study / loop:.2f} times the bare loop"


BENCHMARKS = {"own_test": own_test}
