"""On a real one-node Grid Engine. See `make test-sge`.

Its daemons listen on every interface, so they run in a network namespace that has only loopback.
They work on copies of their folders, and leave the installed ones as they are.
"""

import contextlib
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.cluster.helpers import assert_laptop_counts, keys_in
from tests.cluster.namespaces import new_host
from tests.known import ROOT
from tests.support import has_progress, paced_study, unpace, wait_until

pytestmark = pytest.mark.sge

HOST = "node"
SGE_ROOT = Path("/var/lib/gridengine")
SGE = f"SGE_ROOT={SGE_ROOT}", "SGE_CELL=default"
USER = "nobody"  # Grid Engine takes no jobs from root
PARALLEL_ENVIRONMENT = """\
pe_name smp
slots 8
user_lists NONE
xuser_lists NONE
start_proc_args NONE
stop_proc_args NONE
allocation_rule $pe_slots
control_slaves FALSE
job_is_first_task TRUE
urgency_slots min
accounting_summary FALSE
qsort_args NONE
"""


class GridEngine:
    """The host, and a user on it who has glorenz's environment active."""

    def __init__(self, host):
        self.host, self.venv = host, host.folder / "venv"

    def admin(self, *words, **options):
        return self.host.run("env", *SGE, *words, **options)

    def user(self, *words, **options):
        """Run a command in the current folder, which is given to the user."""
        subprocess.run(["chown", "-R", USER, "."], check=True)
        environment = f"PATH={self.venv}/bin:/usr/bin:/bin", f"HOME={Path.cwd()}", *SGE
        become = "setpriv", f"--reuid={USER}", "--regid=nogroup", "--clear-groups"
        here = f"--chdir={Path.cwd()}"
        return self.host.run(*become, "env", "-i", here, *environment, *words, **options)

    def jobs(self):
        return [line.split()[0] for line in self.admin("qstat", "-u", USER).splitlines()[2:]]

    def install_glorenz(self):
        """On the system's Python, as the user may not be able to read the one that runs this."""
        subprocess.run(["/usr/bin/python3", "-m", "venv", "--without-pip", self.venv], check=True)
        pip = sys.executable, "-m", "pip", "--python", self.venv / "bin/python"
        subprocess.run([*pip, "install", "--quiet", "--no-compile", f"{ROOT}[hpc]"], check=True)
        subprocess.run(["chown", "-R", USER, self.venv], check=True)

    def start(self, stack):
        host, home = self.host, self.host.folder
        host.run("hostname", HOST)
        (home / "hosts").write_text(f"127.0.0.1 {HOST} localhost\n")
        host.run("mount", "--bind", home / "hosts", "/etc/hosts")
        for name, folder in ("cell", SGE_ROOT / "default"), ("spool", "/var/spool/gridengine"):
            host.run("cp", "--archive", folder, name)
            host.run("mount", "--bind", name, folder)
        (home / "cell/common/act_qmaster").write_text(f"{HOST}\n")
        host.run("mount", "-t", "tmpfs", "run", "/run")
        host.run("install", "--directory", "--owner=sgeadmin", "/run/gridengine")

        stack.enter_context(host.start("env", *SGE, "SGE_ND=1", "sge_qmaster", log="qmaster.txt"))
        wait_until(lambda: self.admin("qconf", "-sh", check=False))
        self.admin("qconf", "-as", HOST)
        stack.enter_context(host.start("env", *SGE, "SGE_ND=1", "sge_execd", log="execd.txt"))
        self._configure("-Ap", PARALLEL_ENVIRONMENT)
        queue = {"qname": "all.q", "hostlist": HOST, "pe_list": "smp", "slots": 8}
        self._configure("-Aq", self.admin("qconf", "-sq"), load_thresholds="NONE", **queue)
        self._configure("-Msconf", self.admin("qconf", "-ssconf"), schedule_interval="0:0:2")
        wait_until(lambda: "lx-" in self.admin("qhost"))

    def _configure(self, option, text, **changes):
        lines = text.replace("\\\n", "").splitlines()
        settings = dict(line.split(maxsplit=1) for line in lines) | changes
        file = self.host.folder / "settings.txt"
        file.write_text("".join(f"{key} {value}\n" for key, value in settings.items()))
        self.admin("qconf", option, file)

    def cancel_jobs(self):
        self.admin("qdel", "-u", USER, check=False)
        wait_until(lambda: not self.jobs())


@pytest.fixture(scope="module")
def grid_engine():
    missing = [name for name in ("sge_qmaster", "sge_execd", "qconf") if not shutil.which(name)]
    assert not missing, "On Debian: apt-get install gridengine-{master,exec,client}"
    with contextlib.ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        home.chmod(0o755)
        engine = GridEngine(stack.enter_context(new_host(home)))
        engine.start(stack)
        engine.install_glorenz()
        yield engine


@pytest.fixture
def sge(grid_engine, monkeypatch):
    """In a new folder that the user can reach, unlike pytest's."""
    monkeypatch.chdir(tempfile.mkdtemp(dir=grid_engine.host.folder))
    yield grid_engine
    grid_engine.cancel_jobs()


def test_the_script_from_init_runs_and_resumes_when_it_is_rescheduled(sge):
    paced_study(0.2, replications=200_000)
    submit = sge.user("glorenz-sim", "init", "sge").rpartition("then: ")[2]
    job = sge.user("sh", "-c", submit).split()[2]
    log = Path(f"glorenz.o{job}")
    wait_until(lambda: has_progress() or not sge.jobs(), 300)
    assert sge.jobs(), log.read_text()
    sge.admin("qmod", "-rj", job)  # as after the crash of its node
    wait_until(lambda: log.read_text().count("Running study") == 2, 300)
    unpace()
    wait_until(lambda: not sge.jobs(), 300)
    assert "Ran " in log.read_text()
    assert "Ran 400,000" not in log.read_text()
    assert_laptop_counts()


def test_the_cluster_block_runs_workers_in_jobs_and_leaves_no_job_or_key(sge):
    block = {"type": "sge", "jobs": 1, "cores": 2, "walltime": "00:10:00", "memory": "2GB"}
    block["scheduler_options"] = {"host": "127.0.0.1"}
    paced_study(0, replications=20_000, cluster=block | {"worker_timeout": 240})
    assert "Ran 40,000" in sge.user("glorenz-sim", "run", "study.yaml", timeout=600)
    wait_until(lambda: not sge.jobs())
    assert "Start worker at: tls://" in " ".join(
        next(Path().glob("glorenz.o*")).read_text().split()
    )
    assert not keys_in(".")  # which is also the user's home
    assert_laptop_counts()
