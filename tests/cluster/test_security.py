"""The clusters that we start let nobody in, and leave no key. Each is started here, on loopback."""

import asyncio
import os
import signal
import ssl
import stat
import subprocess
import tempfile
import time
from pathlib import Path

import psutil
import pytest
from cryptography import x509
from distributed import Security
from distributed.comm import connect

from glorenz.cluster.connection import connect as connect_cluster
from glorenz.cluster.keys import key_file, security_of
from glorenz.cluster.settings import LocalSettings
from glorenz.runner.signals import stop_request
from tests.cluster.helpers import keys_in, page_at
from tests.support import BIN, has_progress, paced_study, process, sim, wait_until, write_config

QUEUE = {"scheduler_options": {"host": "127.0.0.1"}, "worker_extra_args": ["--host", "127.0.0.1"]}


def family_of(pid):
    parent = psutil.Process(pid)
    return [parent, *parent.children(recursive=True)]


def ports_of(processes):
    sockets = [socket for process in processes for socket in process.net_connections("inet")]
    listening = [socket.laddr for socket in sockets if socket.status == psutil.CONN_LISTEN]
    assert {address.ip for address in listening} == {"127.0.0.1"}
    return [address.port for address in listening]


def who_answers(port, context=None, patience=30):
    """What Dask says that it is, to a client with this TLS context or with none."""

    async def ask():
        address = f"{'tls' if context else 'tcp'}://127.0.0.1:{port}"
        async with asyncio.timeout(patience):
            comm = await connect(address, patience, ssl_context=context)
            await comm.write({"op": "identity", "reply": True})
            identity = await comm.read()
            await comm.close()
        return identity["type"].removeprefix("Private")

    try:
        return asyncio.run(ask())
    except OSError as error:
        assert not isinstance(error, TimeoutError), "A slow answer is no refusal."
        return None


def context_of(security):
    return security.get_connection_args("client")["ssl_context"]


def assert_only_the_key_lets_in(ports, key, servers):
    # These two accept any server, so it is the server that must refuse them.
    no_key, other_key = ssl.create_default_context(), context_of(Security.temporary())
    for context in no_key, other_key:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    for port in ports:
        assert [who_answers(port, context) for context in (None, no_key, other_key)] == [None] * 3
        assert page_at(port, "/sitemap.json") == b""
    assert sorted(who_answers(port, context_of(security_of(key))) for port in ports) == servers


def assert_is_private(key, processes):
    assert stat.S_IMODE(key.stat().st_mode) == 0o600
    secret = key.read_text().splitlines()[2]
    for member in processes:
        assert secret not in " ".join([*member.cmdline(), *member.environ().values()])


def test_a_local_run_gives_nothing_to_a_client_without_its_key(tmp_path):
    paced_study(0.2, replications=10**6)
    command = BIN / "glorenz-sim", "run", "study.yaml", "--workers", 1
    with process(*command, env=os.environ | {"TMPDIR": str(tmp_path)}, umask=0) as driver:
        wait_until(has_progress)
        (key,) = keys_in(tmp_path)
        family = family_of(driver.pid)
        assert_is_private(key, family)
        assert_only_the_key_lets_in(ports_of(family), key, ["Scheduler", "Worker"])
        assert driver.poll() is None
        assert "Traceback" not in Path("log.txt").read_text()
    wait_until(lambda: not key.parent.exists())  # the driver was killed, so the worker removes it


@pytest.mark.faults
def test_at_lsfs_time_limit_a_private_run_saves_cancels_its_job_and_removes_its_key(stand_in, home):
    start = "cat > job.sh; setsid bash job.sh > job.txt 2>&1 & echo $! > pid"
    stand_in("bsub", f"{start}; echo 'Job <41> is submitted'")
    stand_in("bkill", 'echo "$@" > cancelled; kill -9 -$(cat pid)')
    paced_study(0.2, replications=10**6, cluster=QUEUE | {"type": "lsf", "death_timeout": 20})
    assert sim("init", "lsf").exit_code == 0
    environment = os.environ | {"GLORENZ_SIM": str(BIN / "glorenz-sim"), "CONFIG": "study.yaml"}
    with process("./lsf.sh", env=environment, umask=0) as driver:
        wait_until(has_progress)
        (key,) = keys_in(home)
        family = family_of(driver.pid) + family_of(int(Path("pid").read_text()))
        assert_is_private(key, family)
        ports = ports_of(family)
        (http,) = [port for port in ports if page_at(port, "/sitemap.json")]
        assert page_at(http, "/sitemap.json").endswith(b'{"paths": ["/sitemap.json"]}')
        ports.remove(http)
        assert_only_the_key_lets_in(ports, key, ["Nanny", "Scheduler", "Worker"])

        # One node that cannot read the key must not end a run that has workers.
        subprocess.run(["sh", "-c", 'mv "$HOME" away; bash job.sh; mv away "$HOME"'], check=True)
        wait_until(lambda: "Warning: A job cannot read" in Path("log.txt").read_text())
        driver.send_signal(signal.SIGUSR2)
        assert driver.wait(60) == 130
    assert "Finished work is saved" in Path("log.txt").read_text()
    assert "Traceback" not in Path("log.txt").read_text()
    assert Path("cancelled").read_text() == "41\n"
    assert not keys_in(".")
    assert not Path("made").exists()


def test_a_job_that_cannot_read_the_key_stops_the_run_with_the_remedies(stand_in, home):
    without_home = 'mv "$HOME" away; bash "$1" 2> job.txt; mv away "$HOME"'
    stand_in("sbatch", f"{without_home}; echo 41")
    stand_in("scancel", "")
    result = sim("run", write_config(cluster=QUEUE | {"type": "slurm", "worker_timeout": 30}))
    assert result.exit_code == 1
    for said in result.stderr, Path("job.txt").read_text():
        assert f"cannot read the run's key in {home}" in said
        assert "`shared_temp_directory`" in said
        assert "`security: false`" in said
    assert not keys_in(".")
    assert not Path("made").exists()


def test_jobs_use_tls_at_a_contact_address_that_names_none(stand_in, home):
    stand_in("sbatch", 'cp "$1" job.sh; echo 41')
    stand_in("scancel", "")
    scheduler = {"host": "127.0.0.1", "contact_address": "tcp://127.0.0.1:1"}
    block = {"type": "slurm", "scheduler_options": scheduler, "worker_timeout": 0.1}
    assert "No workers for" in sim("run", write_config(cluster=block)).stderr
    assert " tls://127.0.0.1:1 " in Path("job.sh").read_text()


def test_with_security_false_a_queue_needs_no_key_and_no_home(stand_in, home):
    home.rmdir()
    stand_in("sbatch", 'cp "$1" job.sh; echo 41')
    stand_in("scancel", "")
    block = QUEUE | {"type": "slurm", "security": False, "worker_timeout": 0.1}
    assert "No workers for" in sim("run", write_config(cluster=block)).stderr
    assert "tcp://127.0.0.1:" in Path("job.sh").read_text()
    assert "--tls" not in Path("job.sh").read_text()


def test_with_security_false_a_local_run_has_no_tls():
    settings = LocalSettings(workers=1, security=False)
    with connect_cluster(settings, Path(), None, preload="json") as connection:
        connection.client.wait_for_workers(1, timeout=60)
        (worker,) = connection.client.nthreads()
        assert who_answers(worker.rpartition(":")[2]) == "Worker"


def test_a_key_is_new_each_time_and_suits_a_node_whose_clock_is_behind():
    with key_file(Path()) as first, key_file(Path()) as second:
        one, other = (x509.load_pem_x509_certificate(key.read_bytes()) for key in (first, second))
    assert one.public_key() != other.public_key()
    assert one.not_valid_before_utc.timestamp() < time.time() - 3600


def test_no_key_is_written_where_others_could_read_it(home, monkeypatch):
    def readable_by_all(**options):
        descriptor, name = private(**options)
        os.fchmod(descriptor, 0o644)
        return descriptor, name

    private = tempfile.mkstemp
    monkeypatch.setattr(tempfile, "mkstemp", readable_by_all)
    result = sim("run", write_config(cluster=QUEUE | {"type": "slurm"}))
    assert (result.exit_code, "lets other users read" in result.stderr) == (2, True)
    assert not keys_in(home)


@pytest.mark.parametrize("name", ["SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGQUIT"])
def test_a_signal_that_would_end_the_process_stops_the_run_unless_it_has_another_use(name):
    number, heard = getattr(signal, name), []
    usual = signal.signal(number, signal.SIG_DFL)
    try:
        with stop_request() as request:
            assert signal.getsignal(number) == request.handle
        signal.signal(number, lambda *_: heard.append(name))
        with stop_request():
            signal.raise_signal(number)
    finally:
        signal.signal(number, usual)
    assert heard == [name]
