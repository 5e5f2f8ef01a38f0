"""On a real one-node SLURM, started here on loopback. See `make test-slurm`."""

import contextlib
import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from dask_jobqueue import SLURMCluster
from distributed import Client

from glorenz import open_results, run_study
from tests.support import (
    BIN,
    assert_same_counts,
    has_progress,
    paced_study,
    process,
    sim,
    unpace,
    wait_until,
)

pytestmark = pytest.mark.slurm

STORE = "results/study.zarr"
BLOCK = {
    "type": "slurm",
    "memory": "1GB",
    "walltime": "00:10:00",
    "scheduler_options": {"host": "127.0.0.1"},
    "worker_extra_args": ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"],
}
CONF = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthType=auth/munge
AuthInfo=socket={home}/munge.socket,cred_expire=10
SlurmUser={user}
SlurmdUser={user}
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
ReturnToService=2
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=debug Nodes=ALL Default=YES State=UP
"""


def output(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


def jobs():
    return output("squeue", "--noheader", "--format=%i").split()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture(scope="module", autouse=True)
def _slurm():
    missing = [
        name for name in ("munged", "slurmctld", "slurmd", "sbatch") if not shutil.which(name)
    ]
    assert not missing, "On Debian: apt-get install slurmctld slurmd slurm-client munge"
    with contextlib.ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        home.chmod(0o755)
        (home / "munge.key").touch(0o600)
        (home / "munge.key").write_bytes(os.urandom(1024))
        host, ports = socket.gethostname().split(".")[0], (free_port(), free_port())
        conf = CONF.format(host=host, home=home, ports=ports, user=getpass.getuser())
        (home / "slurm.conf").write_text(conf)
        stack.enter_context(pytest.MonkeyPatch.context()).setenv("SLURM_CONF", f"{home}/slurm.conf")
        files = [f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "log", "seed")]
        for command in (
            ["munged", "--foreground", "--force", f"--socket={home}/munge.socket", *files],
            ["slurmctld", "-D"],
            ["slurmd", "-D"],
        ):
            daemon = stack.enter_context(process(*command, log=home / f"{command[0]}.txt"))
            stack.callback(daemon.wait, 30)
            stack.callback(daemon.terminate)
            wait_until((home / "munge.socket").exists)
        wait_until(lambda: output("sinfo", "--noheader", "--format=%T") == "idle")
        yield
        for job in jobs():
            output("scancel", job)
        wait_until(lambda: not jobs())


def assert_laptop_counts():
    config = json.loads(Path("study.yaml").read_text()) | {"cluster": None}
    laptop = run_study(config, output="laptop.zarr", progress=False)
    assert_same_counts(open_results(STORE), laptop)


@pytest.mark.parametrize(
    "shape",
    [{"jobs": 2}, {"jobs": 1, "cores": 2, "security": True, "shared_temp_directory": "."}],
    ids=["plain", "grouped, with TLS"],
)
def test_the_cluster_block_replaces_jobs_whose_walltime_ends(shape):
    paced_study(0.2, replications=200_000, cluster=BLOCK | shape)
    with process(BIN / "glorenz-sim", "run", "study.yaml") as driver:
        wait_until(has_progress)
        first = set(jobs())
        assert len(first) == shape["jobs"]
        for job in first:
            output("scontrol", "update", f"JobId={job}", "EndTime=now")
        wait_until(lambda: len(now := set(jobs())) == len(first) and not now & first, 150)
        unpace()
        assert driver.wait(120) == 0, Path("log.txt").read_text()
    assert "TIME LIMIT" in Path(f"slurm-{min(first)}.out").read_text()
    assert "Traceback" not in Path("log.txt").read_text()
    wait_until(lambda: not jobs(), 30)
    assert_laptop_counts()


def test_ctrl_c_leaves_no_job_running_or_queued():
    paced_study(0.2, replications=200_000, cluster=BLOCK | {"jobs": 4})
    with process(BIN / "glorenz-sim", "run", "study.yaml") as driver:
        wait_until(has_progress)
        assert len(jobs()) == 4
        os.killpg(driver.pid, signal.SIGINT)
        assert driver.wait(30) == 130
    wait_until(lambda: not jobs(), 30)
    assert "Traceback" not in Path("log.txt").read_text()


def test_an_adaptive_cluster_grows_from_no_job_and_gives_all_back():
    paced_study(0.2, replications=200_000)
    options = {key: value for key, value in BLOCK.items() if key != "type"}
    options["scheduler_options"] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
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
