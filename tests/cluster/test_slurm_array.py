"""jobs/slurm-array.sh on a real one-node SLURM. See `make test-slurm`."""

import subprocess
from pathlib import Path

import pytest

from glorenz import open_results, run_study
from tests.cluster.slurm import jobs, output
from tests.known import ROOT
from tests.support import (
    BIN,
    assert_same_counts,
    has_progress,
    paced_study,
    sim,
    unpace,
    wait_until,
)

pytestmark = [pytest.mark.slurm, pytest.mark.usefixtures("slurm")]


@pytest.fixture(autouse=True)
def _script(_in_own_folder, monkeypatch):
    monkeypatch.setenv("GLORENZ_SIM", str(BIN / "glorenz-sim"))
    assert sim("init", "slurm-array").exit_code == 0


def submit(tasks, *arguments):
    return output("sbatch", "--parsable", f"--array={tasks}", "slurm-array.sh", *arguments)


def logs_when_done(job):
    wait_until(lambda: not jobs(), 400)
    logs = [log.read_text() for log in sorted(Path().glob(f"slurm-{job}_*.out"))]
    assert output("scontrol", "show", "job", job).count("JobState=COMPLETED") == len(logs), logs
    return logs


def test_the_papers_study_as_an_array_of_four_merges_to_the_counts_of_make_run():
    assert sim("init", "paper").exit_code == 0
    logs = logs_when_done(submit("1-4", "paper.yaml"))
    assert ["Ran 6,000 replications" in log for log in logs] == [True] * 4

    merging = logs[0].splitlines()[-1].removeprefix("Once all parts are done: ")
    merged = subprocess.run(f"{BIN}/{merging}", shell=True, capture_output=True, text=True)
    assert merged.stdout == "No cell is missing.\n", merged.stderr
    make_run = [BIN / "glorenz-sim", "run", ROOT / "configs/paper.yaml", "--output", "one.zarr"]
    subprocess.run(make_run, check=True)
    assert open_results("results/paper.zarr").equals(open_results("one.zarr"))


def test_a_task_requeues_only_itself_and_a_cancelled_array_resumes_when_submitted_again(
    monkeypatch,
):
    """The config's own cluster must go unused, because an array needs no connection."""
    elsewhere = {"type": "scheduler", "scheduler_file": "absent.json"}
    paced_study(0.2, replications=200_000, cluster=elsewhere)
    stores = [f"results/study.part-{number}-of-2.zarr" for number in (1, 2)]

    first = submit("0-1", "study.yaml")
    wait_until(lambda: all(map(has_progress, stores)), 200)
    # The last task has the array's own job number. SLURM sends this signal before the time is up.
    output("scancel", "--batch", "--signal=USR1", f"{first}_1")
    wait_until(lambda: "Restarts=1" in output("scontrol", "show", "job", f"{first}_1"))
    assert "Restarts=0" in output("scontrol", "show", "job", f"{first}_0")
    output("scancel", first)
    wait_until(lambda: not jobs())

    unpace()
    left = [200_000 - int(open_results(store)["replications"].max()) for store in stores]
    monkeypatch.setenv("GLORENZ_PARTS", "2")
    for task, count in zip((1, 0), left, strict=True):
        (log,) = logs_when_done(submit(task, "study.yaml"))
        assert f"Ran {count:,} replications" in log
    assert sim("merge", "whole.zarr", *stores).stdout == "No cell is missing.\n"
    one_run = run_study("study.yaml", output="one.zarr", local=True, progress=False)
    assert_same_counts(open_results("whole.zarr"), one_run)
