"""`dask scheduler` and `dask worker` as users start them, on loopback."""

import contextlib
import json
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from distributed import LocalCluster, Security

from glorenz import open_results, run_study
from glorenz.errors import RunError
from tests.cluster.helpers import STORE, wait_for_message
from tests.support import (
    BIN,
    LOOPBACK_CLUSTER,
    ON_LOOPBACK,
    assert_same_counts,
    dask_worker,
    has_progress,
    paced_study,
    process,
    sim,
    unpace,
    wait_until,
    write_config,
)


@contextlib.contextmanager
def scheduler(*options):
    Path("scheduler.json").unlink(missing_ok=True)
    command = [BIN / "dask", "scheduler", "--port", 0, "--scheduler-file", "scheduler.json"]
    with process(*command, *ON_LOOPBACK, *options, log="scheduler.txt") as started:
        wait_until(
            lambda: (
                Path("scheduler.json").exists() and Path("scheduler.json").read_text().endswith("}")
            )
        )
        yield started, json.loads(Path("scheduler.json").read_text())["address"]


def laptop_counts(client):
    return run_study("study.yaml", output="laptop.zarr", client=client, workers=1, progress=False)


def test_a_worker_over_tls_runs_code_that_it_does_not_have(client):
    security = Security.temporary()
    Path("cert.pem").write_text(security.tls_ca_file)
    Path("key.pem").write_text(security.tls_client_key)
    cert, key = Path("cert.pem").resolve(), Path("key.pem").resolve()
    tls = ["--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key, "--protocol", "tls"]
    Path("helpers.py").write_text("import functools\n@functools.cache\ndef half(): return 0.5")
    Path("mine.py").write_text(
        "def own(x, y, t, rng):\n  import helpers\n"
        "  return rng.random((len(x), 2)) * helpers.half()"
    )
    files = {"tls_ca_file": "cert.pem", "tls_client_cert": "cert.pem", "tls_client_key": "key.pem"}
    write_config(
        methods=["jel", "mine.py:own"], cluster={"scheduler_file": "scheduler.json", **files}
    )
    with scheduler(*tls) as (_, address), dask_worker(address, "a", *tls):
        assert address.startswith("tls://")
        result = sim("run", "study.yaml")
        assert result.exit_code == 0, result.output
        write_config("plain.yaml", cluster={"address": address, "connect_timeout": 1})
        refused = sim("run", "plain.yaml")
    assert refused.exit_code == 1
    assert "TLS" in refused.stderr
    assert_same_counts(open_results(STORE), laptop_counts(client))


@pytest.mark.faults
def test_workers_may_come_late_and_die_and_so_may_the_scheduler(client):
    paced_study(0.2, replications=40_000)
    command = [BIN / "glorenz-sim", "run", "study.yaml", "--scheduler", "scheduler.json"]
    with scheduler() as (first, address), process(*command) as driver:
        wait_until(lambda: "Waiting for workers" in Path("log.txt").read_text())
        with dask_worker(address, "a") as doomed, dask_worker(address, "b"):
            wait_until(has_progress)
            doomed.kill()
            done = open_results(STORE)["replications"].sum()
            wait_until(lambda: open_results(STORE)["replications"].sum() > done)
            first.kill()
            assert driver.wait(90) == 1
    log = Path("log.txt").read_text()
    assert "Lost the connection to the Dask scheduler" in log
    assert "Traceback" not in log
    unpace()
    assert sim("run", "study.yaml", "--scheduler", client.scheduler.address).exit_code == 0
    assert_same_counts(open_results(STORE), laptop_counts(client))


@pytest.mark.faults
def test_a_worker_with_other_software_is_reported_and_computes_nothing(client):
    write_config()
    for name, code in (
        ("none", "raise ImportError('No module named glorenz')"),
        ("old", "__version__ = '0.0.1'"),
    ):
        Path(name, "site").mkdir(parents=True)
        Path(name, "site", "glorenz.py").write_text(code)
    with (
        scheduler() as (_, address),
        dask_worker(address, "none", PYTHONPATH="site"),
        dask_worker(address, "old", PYTHONPATH="site"),
    ):
        wait_until(lambda: Path("scheduler.txt").read_text().count("Register worker") == 2)
        refused = sim("run", "study.yaml", "--scheduler", address)
        assert refused.exit_code == 1
        assert "has no working glorenz" in refused.stderr
        assert "has another version: glorenz 0.0.1" in refused.stderr
        assert not has_progress()
        with dask_worker(address, "good"):
            wait_until(lambda: Path("scheduler.txt").read_text().count("Register worker") == 3)
            assert sim("run", "study.yaml", "--scheduler", address).exit_code == 0
    assert_same_counts(open_results(STORE), laptop_counts(client))


@pytest.mark.parametrize("listens", [False, True], ids=["closed port", "silent port"])
def test_an_unreachable_scheduler_is_reported(listens):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        if listens:
            ours.listen()
        address = f"127.0.0.1:{ours.getsockname()[1]}"
        result = sim("run", write_config(cluster={"address": address, "connect_timeout": 1}))
    assert result.exit_code == 1
    assert f"Cannot reach the scheduler at tcp://{address}" in result.stderr
    assert not Path(STORE).exists()


def test_a_bad_address_is_explained():
    assert "tcp://HOST:8786" in sim("run", write_config(), "--scheduler", "127.0.0.1").stderr


def test_a_scheduler_file_that_never_appears_is_given_up(skip_ahead):
    config = write_config(cluster={"scheduler_file": "no.json"})
    run = ThreadPoolExecutor(1).submit(run_study, config)
    wait_until(lambda: run.done() or skip_ahead(5))
    with pytest.raises(RunError, match="No scheduler's address appeared in .* within 15 s"):
        run.result()


def test_a_run_without_workers_says_so_and_ends_after_an_hour(capsys, skip_ahead):
    with LocalCluster(n_workers=0, **LOOPBACK_CLUSTER) as empty:
        config = write_config(cluster={"address": empty.scheduler_address})
        run = ThreadPoolExecutor(1).submit(run_study, config)
        wait_for_message(capsys, "Waiting for workers", lambda: skip_ahead(1))
        skip_ahead(3600)
        with pytest.raises(RunError, match=r"No workers for 1 h \d+ min, the `worker_timeout`"):
            run.result(90)
