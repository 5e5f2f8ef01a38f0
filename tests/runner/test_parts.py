"""`run --where`, `run --part`, and the script that runs the parts as an array."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest

from glorenz import merge, open_results, run_study
from glorenz.runner.parts import cells_of_part
from glorenz.study.loading import Part, load_study
from tests.by_hand import cube_of
from tests.known import ROOT
from tests.support import (
    BIN,
    assert_same_counts,
    has_progress,
    paced_study,
    process,
    quietly,
    sim,
    small_config,
    unpace,
    wait_until,
    write_config,
)


@pytest.mark.parametrize("count", [1, 4, 7, 20])
def test_the_parts_hold_each_cell_once_and_draw_about_as_many_values(count):
    scenarios = {"s": {"x": "chi2(4)", "y": "chi2(k)", "vary": {"k": list(range(1, 41))}}}
    sizes = [10, 30, 100, 300, 1000]
    study = load_study(small_config(scenarios=scenarios, sizes=sizes))
    parts = [cells_of_part(study, Part(number, count)) for number in range(1, count + 1)]
    assert sorted(cell for part in parts for cell in part) == list(range(200))
    values = [sum(sizes[cell % 5] for cell in part) for part in parts]
    assert max(values) < 1.05 * min(values)


def test_the_papers_parts_are_the_same_in_every_release():
    """Parts that were run apart, by two releases, must still add up to the study."""
    study = load_study(ROOT / "configs/paper.yaml")
    parts = [sorted(cells_of_part(study, Part(number, 4))) for number in (1, 2, 3, 4)]
    assert parts == [
        [0, 5, 7, 10, 15, 16],
        [4, 9, 11, 14, 19, 20],
        [2, 8, 13, 18, 21, 23],
        [1, 3, 6, 12, 17, 22],
    ]


def test_where_computes_only_those_cells_and_the_rest_stays_asked_for(client):
    config = write_config(replications=40)
    options = {"client": client, "progress": False}
    cube = run_study(config, where={"scenario": "shift", "n": "10x15"}, **options)
    assert cube["replications"].max(["t", "test"]).data.tolist() == [[0, 0], [40, 0]]
    assert "null, n = 10x15: 0 of 40" in sim("status", "results/study.zarr").stdout
    planned = sim("run", config, "--where=n1=10", "--dry-run")
    assert "40 replications in 1 cell" in planned.stdout
    assert_same_counts(run_study(config, **options), cube_of(replications=40))


def test_a_part_has_a_store_of_its_own_whose_status_speaks_of_the_part(client):
    config = write_config(replications=40, output="out/mine.zarr")
    run_study(config, part="2/2", client=client, progress=False)
    assert [path.name for path in Path("out").iterdir()] == ["mine.part-2-of-2.zarr"]
    status = sim("status", "out/mine.part-2-of-2.zarr").stdout
    assert "part 2 of 2 is complete" in status
    assert "2 of 2 cells" in status
    again = sim("run", config, "--part", "2/2").stdout
    assert "Nothing to compute" in again
    assert "glorenz-sim merge out/mine.zarr out/mine.part-*-of-2.zarr" in again


def test_a_part_of_which_only_some_cells_were_chosen_is_incomplete(client):
    config = write_config(replications=40)
    run_study(config, part="1/2", where="n=30x30", client=client, progress=False)
    status = sim("status", "results/study.part-1-of-2.zarr").stdout
    assert "part 1 of 2 is incomplete" in status
    assert "1 of 2 cells" in status


def test_overwriting_a_part_spares_the_other_parts_in_its_store(client):
    options = {"client": client, "progress": False, "output": "both.zarr"}
    run_study(write_config(replications=40), part="1/2", **options)
    cube = run_study("study.yaml", part="2/2", overwrite=True, **options)
    assert_same_counts(cube, cube_of(replications=40))


def test_a_part_with_no_cells_says_so_and_needs_no_cluster():
    config = write_config(cluster={"type": "scheduler", "scheduler_file": "absent.json"})
    done = sim("run", config, "--part", "5/5", "--output", "five.zarr")
    assert (done.exit_code, "Part 5 of 5 has no cells" in done.stdout) == (0, True)
    assert not open_results("five.zarr")["replications"].any()


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--part=0/4", "I runs from 1 to N"),
        ("--part=5/4", "no part 5 of 4"),
        ("--part=3", "as 3/20"),
        ("--where=method=adf", "cannot choose by method"),
        ("--where=alpha=0.05", "cannot choose by alpha"),
        ("--where=scenario=nul", "The config has no scenario 'nul'. Did you mean 'null'?"),
    ],
)
def test_a_bad_choice_is_explained(option, message):
    done = sim("run", write_config(), option)
    assert (done.exit_code, message in done.stderr) == (2, True), done.stderr
    assert not Path("results").exists()


@pytest.mark.faults
def test_a_part_that_is_killed_merges_and_a_run_finishes_the_rest():
    config = paced_study(0.2, replications=100_000, precision=0.002)
    with process(BIN / "glorenz-sim", "run", config, "--part=1/2", "--workers=1") as first:
        wait_until(lambda: has_progress("results/study.part-1-of-2.zarr"))
        os.killpg(first.pid, signal.SIGKILL)
    unpace()
    run_study(config, part=(2, 2), workers=1, progress=False)
    with quietly():
        merged = merge(Path("results").glob("*.zarr"), "results/study.zarr")
    is_missing = (merged["replications"] < merged["target_replications"]).any(["t", "test"])
    assert np.count_nonzero(is_missing) == 1
    whole = run_study(config, output="whole.zarr", workers=1, progress=False)
    assert_same_counts(run_study(config, workers=1, progress=False), whole)
