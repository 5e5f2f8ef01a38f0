import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from glorenz.errors import InputError
from glorenz.store.writing import StoreWriter
from glorenz.study.loading import load_study
from tests.by_hand import run_by_hand
from tests.known import ROOT
from tests.support import BIN, sim, small_config

TYPED = """\
Seed: 2023
replications: 1e6
alpha: 5e-2
t: [0.5, .1]
sizes: [[20, 30], 50, 40x60]
methods: [JEL, Adf]
curve-methods: maxT
scenarios:
  null: {x: gamma(2, 3), y: Gamma(shape=2, scale=3)}
  1: {X: exponential(rate=0.25), Y: scipy.norm(1, 2), baseline: "null"}
"""


def load(text):
    Path("mine.yaml").write_text(text)
    return load_study("mine.yaml")


def test_what_people_type():
    study = load(TYPED)
    assert study.output == Path("results/mine.zarr")
    assert study.config == {
        "name": "mine",
        "seed": 2023,
        "replications": 1_000_000,
        "alpha": [0.05],
        "t": [0.1, 0.5],
        "sizes": [(20, 30), (50, 50), (40, 60)],
        "methods": ["jel", "adf"],
        "curve_methods": ["maxt"],
        "permutations": 199,
        "precision": None,
        "scenarios": {
            "null": {"x": "gamma(2, 3)", "y": "gamma(2, 3)"},
            "1": {"x": "exponential(4)", "y": "scipy.norm(1, 2)", "baseline": "null"},
        },
    }


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"t": {"step": 0.05}}, [i / 20 for i in range(1, 21)]),
        ({"t": {"from": 0, "to": 0.3, "step": 0.1}}, [0, 0.1, 0.2, 0.3]),
        ({"t": {"from": 0.1, "to": 0.6, "step": 0.2}}, [0.1, 0.3, 0.5]),
        ({"t": {"step": "1/3"}}, [0.333333333333333, 0.666666666666667, 1]),
        ({"t": {"step": 0.3333333334}}, [0.3333333334, 0.6666666668, 1]),
        ({"t": {"step": 0.001}}, [i / 1000 for i in range(1, 1001)]),
    ],
)
def test_t_may_be_a_range(changes, expected):
    assert load_study(small_config(**changes)).settings.t == expected


def test_a_baseline_may_be_the_bare_word_null():
    assert load(TYPED.replace('"null"', "null")).scenarios[1].baseline == "null"


def test_the_resolved_config_is_a_config():
    resolved = load(TYPED).config
    assert load(json.dumps(resolved)).config == resolved


def test_numpy_values_from_python():
    study = load_study(small_config(t=np.linspace(0.1, 0.9, 9), seed=np.int64(3)))
    assert study.settings.t[2] == 0.3


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("replications", "replicatons", "mine.yaml, line 2: replicatons: .*mean 'replications'"),
        ("Seed: 2023\n", "", "seed: this is required"),
        ("Seed: 2023", "Seed: 1\nseed: 2", "duplicate key"),
        ("1e6", "1.5", "line 2: replications: expected a whole number"),
        ("1e6", "1,000", "expected a number, got '1,000'"),
        ("1e6", "true", "expected a number"),
        ("1e6", "0", "greater than or equal to 1"),
        ("5e-2", "5", r"alpha\[0\]: should be less than 1"),
        ("[0.5, .1]", "[0.5, 10]", r"line 4: t\[1\]"),
        ("[0.5, .1]", "[0.5, .5]", "0.5 is listed twice"),
        ("[0.5, .1]", "[]", "1 or more"),
        ("[0.5, .1]", "{step: 1e-300}", "limit of 1,000 values of t"),
        ("[0.5, .1]", "{step: 0}", "t.step: should be greater than 0"),
        ("[0.5, .1]", "{step: 0.1, from: 0.5, to: 0.2}", "no t lies from 0.5 to 0.2"),
        ("[0.5, .1]", "{step: 1e-320, from: 0.5, to: 0.2}", "no t lies from 0.5 to 0.2"),
        ("[0.5, .1]", "{by: 0.1}", "t.by: unknown key.*step, from, to"),
        ("sizes: [[20, 30], 50, 40x60]", "", "sizes: this is required"),
        ("[[20, 30], 50, 40x60]", "[20, 30]", r"ambiguous. Write \[\[20, 30\]\]"),
        ("[20, 30]", "[1, 30]", "greater than or equal to 2"),
        ("[20, 30]", "[20, 1e7]", "less than or equal to 1000000"),
        ("JEL", "JELL", r"methods\[0\]: .*Did you mean 'jel'"),
        ("JEL", "maxt", "curve_methods"),
        ("x: gamma", "x: gama", "line 9: scenarios.null.x: .*Did you mean 'gamma'"),
        ("x: gamma(2, 3), ", "", "scenarios.null.x: this is required"),
        ('"null"}', "nul}", "baseline: .*Did you mean 'null'"),
        ("Seed", "cluster: {type: slrum}\nSeed", "Did you mean 'slurm'"),
        ("Seed", "cluster: {wrokers: 2}\nSeed", "cluster.wrokers: .*Did you mean 'workers'"),
        ("Seed", "cluster: {type: pbs, waltime: 1}\nSeed", "Did you mean 'walltime'"),
        (TYPED, "", "empty"),
        (TYPED, "- 1", "key: value"),
    ],
)
def test_a_bad_config_names_file_key_and_remedy(old, new, message):
    with pytest.raises(InputError, match=message):
        load(TYPED.replace(old, new, 1))


def test_a_grid_past_the_limit_is_refused():
    config = small_config(sizes=list(range(2, 1002)), t=[i / 1000 for i in range(1000)])
    with pytest.raises(InputError, match="limit of 20,000 cells or 500,000 results"):
        load_study(config)


def test_options_override_the_config_under_its_rules():
    slurm = small_config(cluster={"type": "slurm", "cores": 4, "jobs": 9})
    assert load_study(slurm, workers=10).settings.cluster.job_count == 3
    assert load_study(slurm, scheduler="tcp://127.0.0.1:1").settings.cluster.address
    assert load_study(slurm, replications="1e4").settings.replications == 10_000
    with pytest.raises(InputError, match="replications: expected a number"):
        load_study(slurm, replications="many")


def test_a_name_cannot_steer_the_default_output():
    assert load_study(small_config(name="../../a/b")).output.parent == Path("results")


def test_accents_as_macos_stores_them_give_the_same_store():
    composed, decomposed = (load_study(small_config(name=n)) for n in ("caf\u00e9", "cafe\u0301"))
    assert composed.output == decomposed.output == Path("results/caf\u00e9.zarr")
    Path("results/cafe_.zarr").mkdir(parents=True)  # as it used to be named
    assert load_study(small_config(name="cafe\u0301")).output.name == "cafe_.zarr"


@pytest.mark.slow
def test_accented_names_under_a_strict_ascii_locale():
    config = small_config(
        name="Étude", replications=1, scenarios={"é": {"x": "exp(1)", "y": "exp(1)"}}
    )
    Path("mine.yaml").write_text(json.dumps(config, ensure_ascii=False), encoding="utf-8")
    Path("results").mkdir()
    StoreWriter(Path("results/Étude.zarr"), run_by_hand(config)).close()
    strict = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run(
        [BIN / "glorenz-sim", "run", "mine.yaml"], env=strict, capture_output=True
    )
    assert "Nothing to compute: results/Étude.zarr" in done.stdout.decode(), done.stderr


def test_a_dry_run_shows_the_study_as_understood():
    load(TYPED.replace("[[20, 30], 50, 40x60]", "50").replace("1e6", "1").split("  1:")[0])
    shown = sim("run", "mine.yaml", "--dry-run").stdout
    for line in (
        "Cells:        1 (1 scenario, 1 size)",
        "Scenarios:    null: gamma(2, 3) against gamma(2, 3)",
        "Curves:       generalized Lorenz curves at t = 0.1, 0.5",
        "Levels:       0.05",
        "To do:        1 replication in 1 cell",
        "Time:         under a second",
    ):
        assert line in shown


def test_the_paper_config_is_the_papers_design():
    settings = load_study(ROOT / "configs/paper.yaml").settings
    assert (len(settings.scenarios), len(settings.sizes), len(settings.t)) == (6, 4, 9)
    assert (settings.replications, [m.name for m in settings.methods]) == (
        1000,
        ["adf", "jel", "ajel"],
    )
