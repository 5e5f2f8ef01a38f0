"""An edit that no fingerprint sees, as of a data file, is noticed by what the code returns."""

import json
from pathlib import Path

import numpy as np
import pytest

from glorenz import open_results, query, run_study
from glorenz.errors import InputError
from glorenz.runner.behaviour import unchecked, verify
from glorenz.simulation.experiment import Experiment, Piece
from glorenz.store.cube import to_cube
from glorenz.store.joining import Conflict
from glorenz.store.reading import table_of
from glorenz.study.loading import load_study
from glorenz.study.observations import are_alike, digest
from glorenz.summaries.bins import PVALUE_EDGES
from tests.by_hand import joined, limited_run, run_by_hand
from tests.support import quietly, small_config

CODE = """
import pathlib
import numpy as np

AT_IMPORT = np.random.default_rng().random()
SEEDED = np.random.default_rng(0)

def power():
    return float(pathlib.Path("power").read_text())

def pair(x, y):
    with pathlib.Path(__file__).with_name("calls").open("a") as file:
        file.write(".")
    return (x[0] % 1) ** power()

def block(x, y, t, rng):
    return rng.random((len(x), len(t))) ** power()

def limits(x, y):
    return -x[0], x[0]

def truth(population):
    return population.mean() * power()

def draw(rng, size):
    return rng.random(size) ** power()

def unseeded(x, y):
    return np.random.default_rng().random()

def imported(x, y):
    return (x[0] + AT_IMPORT) % 1

def shared(x, y):
    return SEEDED.random()

def either(x, y):
    return x[0] % 1 if power() == 1 else unseeded(x, y)
"""
SAMPLED = {"s": {"x": 'sampler("code.py:draw")', "y": "exp(1)"}}


@pytest.fixture(autouse=True)
def _code():
    Path("code.py").write_text(CODE)
    set_power(1)


def set_power(value):
    Path("power").write_text(repr(value))


def config_of(name="pair", **changes):
    entry = {"name": "mine", "function": f"code.py:{name}", "vectorized": False, "measure": "mean"}
    usual = {"methods": "adf", "curve_methods": [entry], "replications": 10}
    return small_config(**usual | changes)


def again(config, stored):
    """The cube after another run, and what that says of the stored results."""
    study, said = load_study(config), []

    def observe(probes):
        piece = Piece(0, 0, 0, (), (), tuple(probes))
        return Experiment.of(study, list(PVALUE_EDGES)).observe(piece, lambda call: None)

    table, _ = verify(table_of(stored.copy(deep=True)), study, observe, said.append)
    return run_by_hand(config, stored=to_cube(table)), " ".join(said)


def done(cube, name="curve_replications"):
    """By method, in the first cell."""
    return cube[name].data[0, 0].ravel().tolist()


def test_a_samplers_data_file_is_noticed(case, client):
    def run(**options):
        return run_study("stale.yaml", client=client, output="s.zarr", progress=False, **options)

    case("stale")
    before = run()
    assert run().identical(before)
    Path("mu.txt").write_text("2")
    with pytest.raises(InputError, match="scenarios.a.x.*its code or its file has changed"):
        run(replications=1000)
    assert open_results("s.zarr")["replications"].item() == 500
    assert run(overwrite=True)["rejection_rate"].sel(alpha=0.05) > 0.99


def test_under_a_new_name_the_scenario_does_not_inherit_the_old_counts():
    stored = run_by_hand(config_of(scenarios=SAMPLED))
    set_power(2)
    cube, said = again(config_of(scenarios={"new": SAMPLED["s"]}, replications=5), stored)
    assert cube["replications"][:, 0, 0, 0].to_series().to_dict() == {"new": 5, "s": 10}
    assert "The population sampler" in said
    assert "mine" not in said  # it was given other samples, which is no change of its own
    set_power(1)
    assert (
        again(config_of(scenarios=SAMPLED), cube)[0]["replications"].sel(scenario="s").min() == 10
    )


def test_a_changed_test_is_superseded_with_its_contrasts_and_comes_back():
    config = config_of(contrasts=[["mine", "adf"]], t=0.5)
    stored = run_by_hand(config)
    set_power(1 + 1e-12)
    assert again(config, stored)[0].identical(stored)
    set_power(1.001)
    edited, said = again(config | {"replications": 5}, stored)
    assert "Method 'mine' no longer returns what it did" in said
    assert done(edited) == done(edited, "contrast_replications") == [5, 10]
    assert done(edited, "replications") == [10]
    set_power(1)
    restored, said = again(config | {"replications": 1}, edited)
    assert (done(restored), "behaves as it once did" in said) == ([10, 5], True)


@pytest.mark.parametrize(
    "changes", [{}, {"sizes": [40]}, {"t": [0.7]}, {"replications": 300}], ids=str
)
def test_a_block_is_checked_where_it_was_recorded_whatever_the_config_asks_now(changes):
    config = config_of(curve_methods=[], methods=["code.py:block"])
    stored = run_by_hand(config)
    assert again(config | changes, stored)[1] == ""
    set_power(2)
    assert again(config | changes, stored)[0].sizes["test"] == 2


def test_an_interval_rests_on_its_own_measure_too():
    entry = {"function": "code.py:limits", "vectorized": False, "measure": "code.py:truth"}
    config = config_of(curve_methods=[], intervals=[entry])
    stored = run_by_hand(config)
    set_power(2)
    assert "Interval 'limits' no longer returns" in again(config, stored)[1]


def test_the_check_costs_a_few_calls_for_each_scenario():
    config = config_of(sizes=list(range(5, 15)), replications=1)
    stored = run_by_hand(config)
    assert len(Path("calls").read_text()) == 2 * 10 + 2 * 8
    Path("calls").unlink()
    assert again(config, stored)[0].identical(stored)
    assert len(Path("calls").read_text()) == 2 * 8


@pytest.mark.parametrize("name", ["unseeded", "imported", "shared"])
def test_code_that_does_not_repeat_itself_keeps_its_results(name):
    config = config_of(name)
    stored = run_by_hand(config)
    cube, said = again(config | {"replications": 20}, stored)
    assert (done(cube), said) == ([20], "")
    (line,) = unchecked(table_of(cube), load_study(config), has_computed=True)
    assert line.startswith("Method 'mine' does not repeat itself")
    assert done(joined([stored, run_by_hand(config)])) == [10]


def test_code_that_ceases_to_repeat_itself_starts_afresh_once(client):
    def run(replications):
        config = config_of("either", replications=replications)
        return done(run_study(config, client=client, output="s.zarr", progress=False))

    run(10)
    set_power(2)
    assert run(5) == run(2) == [5, 10]


def test_a_store_without_the_record_extends_and_gets_one():
    config = config_of(scenarios=SAMPLED)
    stored = run_by_hand(config)
    del stored.attrs["behaviour"]
    (line,) = unchecked(table_of(stored), load_study(config), has_computed=False)
    assert "--overwrite" in line
    cube, _ = again(config | {"replications": 20}, stored)
    assert cube.identical(run_by_hand(config | {"replications": 20}))
    assert not list(unchecked(table_of(cube), load_study(config), has_computed=False))


@pytest.mark.parametrize("cells", [("scenario=null", "scenario=shift"), ("n=10x15", "n=30x30")])
def test_merge_keeps_apart_the_parts_of_code_that_has_changed(cells):
    config = config_of()
    first, second = (limited_run(config, where=where) for where in cells)
    assert joined([first, second]).identical(run_by_hand(config))
    set_power(2)
    changed = limited_run(config, where=cells[1])
    merged = joined([first, changed])
    assert merged.sizes["curve_test"] == 2
    with quietly():
        assert (query(merged, where="method=mine", alpha=0.05)["replications"] > 0).sum() == 2

    # The first part, run again, has called the new behaviour by the old one's fingerprint.
    mended, _ = again(config, first)
    assert joined([changed, mended]).sizes["curve_test"] == 2
    finished, _ = again(config, merged)
    assert (finished["curve_replications"].sel(curve_test="mine") == 10).all()
    assert finished.sizes["curve_test"] == 2


def test_merge_refuses_two_populations_under_one_name():
    config = config_of(scenarios=SAMPLED, curve_methods=[])
    first = run_by_hand(config | {"sizes": [30]})
    set_power(2)
    with pytest.raises(Conflict, match="scenarios.s.x: the code or the file of sampler"):
        joined([first, run_by_hand(config | {"sizes": [40]})])


def test_the_record_holds_no_value_and_no_quick_digest_of_a_secret():
    Path("code.py").write_text("def f(x, y, token):\n  return x[0] % 1")
    config = config_of("f")
    config["curve_methods"][0]["options"] = {"token": "made-up-123"}
    text = run_by_hand(config).attrs["behaviour"]
    assert load_study(config).procedures[-1].fingerprint not in text
    assert "made-up" not in text
    (entry,) = json.loads(text)
    assert [len(observed) for *_, observed in entry["probes"]] == [9, 9]


def test_a_digest_forgives_rounding_and_seldom_misses_a_change():
    rng = np.random.default_rng(1)
    missed = 0
    for values in rng.lognormal(0, 5, (2000, 4)):
        assert are_alike(digest(values), digest(values * (1 + 1e-9 * rng.normal(size=4))))
        missed += are_alike(digest(values), digest(values * [1, 1, rng.uniform(1.01, 2), 1]))
    assert missed <= 3
