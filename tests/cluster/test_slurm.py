"""On a real one-node SLURM, started here on loopback. See `make test-slurm`."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from dask_jobqueue import SLURMCluster
from distributed import Client

from glorenz import open_results, run_study
from tests.cluster.helpers import STORE, assert_laptop_counts, keys_in
from tests.cluster.slurm import jobs, output
from tests.support import (
    BIN,
    ON_LOOPBACK,
    are_gone,
    has_progress,
    paced_study,
    process,
    sim,
    unpace,
    wait_until,
    write_config,
)

pytestmark = [pytest.mark.slurm, pytest.mark.usefixtures("slurm", "home")]

BLOCK = {
    "type": "slurm",
    "memory": "1GB",
    "walltime": "00:10:00",
    "scheduler_options": {"host": "127.0.0.1"},
    "worker_extra_args": ["--host", "127.0.0.1"],
}


@pytest.mark.parametrize(
    "shape",
    [{"jobs": 2}, {"jobs": 1, "cores": 2, "security": False}],
    ids=["by default", "grouped, without TLS"],
)
def test_the_cluster_block_replaces_jobs_whose_walltime_ends(shape, home):
    paced_study(0.2, replications=200_000, cluster=BLOCK | shape)
    with process(BIN / "glorenz-sim", "run", "study.yaml") as driver:
        wait_until(has_progress)
        first = set(jobs())
        assert len(first) == shape["jobs"]
        assert len(keys_in(home)) == shape.get("security", True)
        for job in first:
            output("scontrol", "update", f"JobId={job}", "EndTime=now")
        wait_until(lambda: len(now := set(jobs())) == len(first) and not now & first, 150)
        unpace()
        assert driver.wait(120) == 0, Path("log.txt").read_text()
    assert "TIME LIMIT" in Path(f"slurm-{min(first)}.out").read_text()
    assert "Traceback" not in Path("log.txt").read_text()
    wait_until(lambda: not jobs(), 30)
    assert not keys_in(home.parent)
    assert_laptop_counts()


def test_ctrl_c_leaves_no_job_running_or_queued_and_no_key(home):
    paced_study(0.2, replications=200_000, cluster=BLOCK | {"jobs": 4})
    with process(BIN / "glorenz-sim", "run", "study.yaml") as driver:
        wait_until(has_progress)
        assert len(jobs()) == 4
        os.killpg(driver.pid, signal.SIGINT)
        assert driver.wait(30) == 130
    wait_until(lambda: not jobs(), 30)
    assert "Traceback" not in Path("log.txt").read_text()
    assert not keys_in(home.parent)


def test_jobs_that_do_not_see_the_home_folder_stop_the_run_until_it_names_another(home):
    # Each job's shell has mounts of its own, in which the home folder is an empty one.
    hidden = 'unshare --mount sh -c \'mount -t tmpfs none "$HOME"; . "$0"\' "$0"'
    block = BLOCK | {"job_script_prologue": f'[ -n "$HID" ] || HID=1 exec {hidden}'}
    refused = sim("run", write_config(cluster=block))
    assert (refused.exit_code, "cannot read the run's key" in refused.stderr) == (1, True)
    assert "shared_temp_directory" in next(Path().glob("slurm-*.out")).read_text()
    done = sim("run", write_config(cluster=block | {"shared_temp_directory": "."}))
    assert done.exit_code == 0, done.stderr
    wait_until(lambda: not jobs(), 30)
    assert not keys_in(home.parent)


def test_an_adaptive_cluster_grows_from_no_job_and_gives_all_back():
    paced_study(0.2, replications=200_000)
    options = {key: value for key, value in BLOCK.items() if key != "type"}
    options["scheduler_options"] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    options["worker_extra_args"] = ON_LOOPBACK
    with SLURMCluster(cores=1, **options) as cluster, Client(cluster, set_as_default=False) as own:
        cluster.adapt(minimum=0, maximum=2)
        assert not jobs()
        run = ThreadPoolExecutor(1).submit(run_study, "study.yaml", client=own)
        wait_until(lambda: run.done() or sum(map(bool, own.processing().values())) == 2)
        assert len(jobs()) == 2, run.result(0)
        unpace()
        run.result(120)
        wait_until(lambda: not jobs())
    assert_laptop_counts()


def test_the_script_from_init_requeues_itself_and_resumes(monkeypatch):
    paced_study(0.2, replications=200_000)
    monkeypatch.setenv("GLORENZ_SIM", str(BIN / "glorenz-sim"))
    assert sim("init", "slurm").exit_code == 0
    submit = "sbatch", "--parsable", "--cpus-per-task=2"
    job = output(*submit, "slurm.sh", "study.yaml", "--overwrite")
    wait_until(has_progress)
    output("scancel", "--batch", "--signal=USR1", job)  # as SLURM does before the time is up
    wait_until(lambda: "Restarts=1" in output("scontrol", "show", "job", job))
    unpace()
    wait_until(lambda: not jobs(), 300)
    log = Path(f"slurm-{job}.out").read_text()
    assert log.count("on 2 local workers") == 2
    assert "Ran 400,000" not in log
    assert "JobState=COMPLETED" in output("scontrol", "show", "job", job)
    assert_laptop_counts()


FORKS_THEN_HANGS = """
import ctypes, multiprocessing, os, pathlib

def hangs(x, y):
    if len(x) == 10:
        with multiprocessing.Pool(1) as pool:
            pool.apply(abs, (-1,))
        pathlib.Path("hung").write_text(f"{os.getpid()} {os.environ['MALLOC_TRIM_THRESHOLD_']}")
        ctypes.PyDLL(None).sleep(600)  # it keeps Python's lock
    return 0.5
"""


def test_a_worker_in_a_job_may_fork_and_is_replaced_after_a_timeout():
    Path("mine.py").write_text(FORKS_THEN_HANGS)
    entry = {"function": "mine.py:hangs", "vectorized": False, "timeout": 10}
    scenarios = {"null": {"x": "chi2(4)", "y": "chi2(4)"}}
    write_config(curve_methods=[entry], scenarios=scenarios, cluster=BLOCK | {"jobs": 1})
    with process(BIN / "glorenz-sim", "run", "study.yaml") as driver:
        pid, threshold = wait_until(
            lambda: Path("hung").exists() and Path("hung").read_text()
        ).split()
        worker = psutil.Process(int(pid))
        assert driver.wait(240) == 1
    assert "`timeout` of 10 s" in Path("log.txt").read_text()
    assert (are_gone([worker]), int(threshold)) == (True, 2**26)
    cube = open_results(STORE)
    assert (cube["replications"] == 600).all()
    assert cube["curve_replications"].data.ravel().tolist() == [0, 600]
