"""Real processes, stopped in every way."""

import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from glorenz import open_results, run_study
from tests.support import (
    BIN,
    are_gone,
    assert_same_counts,
    has_progress,
    open_plainly,
    paced_study,
    process,
    sim,
    small_config,
    unpace,
    wait_until,
    write_config,
)

STORE = "results/study.zarr"
RUN = [BIN / "glorenz-sim", "run", "study.yaml", "--workers", "2"]

# The command with tiny tasks and no pause between checkpoints, so that most kills hit a write. It
# is forked for each line of options, which spares importing the libraries each time.
HURRIED = """
import os, sys, distributed, zarr
from glorenz.cli.main import glorenz_sim
from glorenz.runner import driver, plan, running
driver.CHECKPOINT_SECONDS, plan.task_seconds = 0, lambda threads: 0.01
for options in sys.stdin:
    if not os.fork():
        glorenz_sim(["run", "study.yaml", *options.split()])
    os.wait()
"""


def log():
    return Path("log.txt").read_text()


def assert_resumes(client):
    unpace()
    assert sim("run", "study.yaml", "--scheduler", client.scheduler.address).exit_code == 0
    fresh = run_study("study.yaml", output="fresh.zarr", client=client, progress=False)
    assert_same_counts(open_results(STORE), fresh)


@pytest.mark.faults
def test_twenty_kills_at_random_moments_lose_nothing(client):
    paced_study(0.02, replications=60_000, curve_methods="joint")
    chance, root, before = random.Random(1), Path(STORE, "zarr.json"), 0
    with process(sys.executable, "-c", HURRIED, stdin=subprocess.PIPE, bufsize=0) as parent:
        for attempt in range(20):
            is_local, starts = attempt % 7 == 3, log().count("Running")
            where = "--workers 1" if is_local else f"--scheduler {client.scheduler.address}"
            parent.stdin.write(f"{where}\n".encode())
            (driver,) = wait_until(psutil.Process(parent.pid).children)
            try:
                if attempt % 4 == 0:  # during start-up, or the first write
                    time.sleep(chance.uniform(0, 0.6))
                else:
                    wait_until(lambda n=starts: log().count("Running") > n and root.exists())
                    if attempt % 4 > 1:  # once work arrives
                        wait_until(lambda n=before: open_results(STORE)["replications"].sum() > n)
                    time.sleep(chance.uniform(0, 0.25))
                assert driver.is_running(), log()
                workers = driver.children()
            finally:
                driver.kill()
            assert len(workers) == is_local
            wait_until(lambda old=driver, its=workers: not old.is_running() and are_gone(its))
            if root.parent.exists():
                done = open_plainly(STORE)["replications"].sum().item()
                assert done >= before
                assert "incomplete\n" in sim("status", STORE).stdout
                before = done
    assert before > 0
    assert_resumes(client)


@pytest.mark.parametrize(
    ("number", "local"),
    [(signal.SIGINT, 2), (signal.SIGTERM, 0)],
)
@pytest.mark.faults
def test_an_interrupt_saves_says_how_to_resume_and_leaves_no_process(client, number, local):
    paced_study(0.2, replications=40_000)
    with process(
        *(RUN if local else [*RUN[:3], "--scheduler", client.scheduler.address])
    ) as driver:
        wait_until(has_progress)
        workers = psutil.Process(driver.pid).children()
        os.killpg(driver.pid, number)  # as a terminal does
        assert driver.wait(30) == 130
    assert len(workers) == local
    assert are_gone(workers)
    assert "To resume, run the same command again." in log().splitlines()[-1]
    assert "Traceback" not in log()
    assert list(Path("results").iterdir()) == [Path(STORE)]
    assert_resumes(client)


@pytest.mark.faults
def test_a_live_run_is_on_loopback_readable_locked_and_survives_a_killed_worker(client):
    paced_study(0.2, replications=40_000)
    with process(*RUN) as driver:
        wait_until(has_progress)
        family = [parent := psutil.Process(driver.pid), *parent.children(recursive=True)]
        sockets = [member.net_connections("inet") for member in family]
        assert all(any(s.status == psutil.CONN_LISTEN for s in own) for own in sockets)
        assert {s.laddr.ip for own in sockets for s in own} == {"127.0.0.1"}

        assert f"incomplete, running (process {driver.pid}" in sim("status", STORE).stdout
        partial = sim("query", STORE)
        assert partial.exit_code == 0
        assert "incomplete" in partial.stderr
        second = sim("run", "study.yaml", "--overwrite")
        assert second.exit_code == 2
        assert f"in use by a run (process {driver.pid}" in second.stderr

        for worker in family[1:]:
            worker.kill()
        unpace()
        assert driver.wait(90) == 0, log()
    assert "Traceback" not in log()
    assert_same_counts(open_results(STORE), run_study("study.yaml", output="b.zarr", client=client))


@pytest.mark.faults
def test_work_that_kills_every_worker_is_named_and_the_rest_is_saved():
    Path("crash.py").write_text("import os\ndef draw(rng, size):\n  os._exit(1)")
    scenarios = {"crash": {"x": 'sampler("crash.py:draw")', "y": "chi2(4)"}}
    write_config(scenarios=scenarios | small_config()["scenarios"], sizes=10, replications=200)
    done = subprocess.run(RUN, capture_output=True, text=True, timeout=150)
    assert done.returncode == 1
    assert "'crash', n = 10x10, block 0 (from replication 0): a sampler ended its" in done.stderr
    assert open_results(STORE)["replications"][:, 0, 0, 0].data.tolist() == [0, 200, 200]


@pytest.mark.faults
def test_a_script_with_no_main_guard_or_inside_an_event_loop_works():
    write_config()
    Path("script.py").write_text(
        "import asyncio, glorenz\n"
        "print('top')\n"
        "async def cell():  # as in a notebook\n"
        "    return glorenz.run_study('study.yaml', workers=1)\n"
        "print(int(asyncio.run(cell()).replications.min()))\n"
    )
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=90)
    assert done.stdout == "top\n600\n", done.stderr
