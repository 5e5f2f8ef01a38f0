"""A study with own code on four hosts that share no files, and faults of the network between them.

The hosts are network namespaces on one bridge, with no route out. See `make test-hosts`.
"""

import contextlib
import json
import shutil
import time

import pytest

from glorenz import open_results, run_study
from tests.cluster.namespaces import new_host
from tests.support import BIN, assert_same_counts, has_progress, small_config, wait_until

pytestmark = pytest.mark.hosts

ADDRESSES = {"scheduler": "10.77.0.1", "driver": "10.77.0.2", "a": "10.77.0.3", "b": "10.77.0.4"}
SCHEDULER = "tcp://10.77.0.1:8786"
WORKERS = "a", "b"
FILES = {
    "helpers.py": "def squared(u):\n    return u * u\n",
    "mine.py": """
import pathlib, time
from helpers import squared

def own(x, y, t, rng):
    if pathlib.Path("is a worker").exists():
        assert not pathlib.Path(__file__).exists(), "the driver's files can be seen"
        pathlib.Path("has computed").touch()
        time.sleep(0.2 if pathlib.Path("slow").exists() else 0)
    return squared(rng.random((len(x), len(t))))

def draw(rng, size):
    return rng.gamma(2, size=size)
""",
    "study.yaml": json.dumps(
        small_config(
            replications=500_000,
            sizes=10,
            methods=["jel", "mine.py:own"],
            scenarios={"own": {"x": 'sampler("mine.py:draw")', "y": "gamma(2)"}},
        )
    ),
}


def write_study(folder):
    for name, text in FILES.items():
        (folder / name).write_text(text)


@pytest.fixture(scope="module")
def local_counts(tmp_path_factory):
    write_study(folder := tmp_path_factory.mktemp("local"))
    return run_study(folder / "study.yaml", output=folder / "a.zarr", workers=1, progress=False)


class Network:
    """The hosts, with a Dask cluster on them whose workers are slow until `speed_up`."""

    def __init__(self, root, stack):
        assert shutil.which("nft"), "On Debian: apt-get install nftables"
        self._stack = stack
        self._bridge = stack.enter_context(new_host(root / "bridge"))
        self._bridge.run("ip", "link", "add", "bridge0", "up", "type", "bridge")
        self._bridge.run("nft", "add table bridge faults")
        self._bridge.run(
            "nft", "add chain bridge faults wire { type filter hook forward priority 0; }"
        )
        self.hosts = {name: stack.enter_context(new_host(root / name)) for name in ADDRESSES}
        for name, host in self.hosts.items():
            self._plug_in(name, host)
            for other in self.hosts.keys() - {name}:
                host.run("mount", "-t", "tmpfs", "empty", root / other)
        self.driver = self.hosts["driver"]
        self.store = self.driver.folder / "results/study.zarr"
        write_study(self.driver.folder)

    def _plug_in(self, name, host):
        port = f"to-{name}"
        pair = "type", "veth", "peer", "name", "eth0", "netns", host.pid
        self._bridge.run("ip", "link", "add", port, *pair)
        self._bridge.run("ip", "link", "set", port, "master", "bridge0", "up")
        host.run("ip", "address", "add", f"{ADDRESSES[name]}/24", "dev", "eth0")
        host.run("ip", "link", "set", "eth0", "up")
        assert "default" not in host.run("ip", "route")

    def start_cluster(self):
        self.scheduler = self._dask("scheduler", "scheduler")
        self.workers = []
        for name in WORKERS:
            for flag in "is a worker", "slow":
                (self.hosts[name].folder / flag).touch()
            options = "--nthreads", 1, "--no-nanny", "--local-directory", "."
            self.workers.append(self._dask(name, "worker", SCHEDULER, *options))
        log = self.hosts["scheduler"].folder / "log.txt"
        wait_until(lambda: log.read_text().count("Register worker") == 2, 180)

    def _dask(self, name, *words):
        options = "--host", ADDRESSES[name], "--no-dashboard"
        started = self.hosts[name].start(BIN / "dask", *words, *options, log="log.txt")
        return self._stack.enter_context(started)

    def start_run(self):
        command = BIN / "glorenz-sim", "run", "study.yaml", "--scheduler", SCHEDULER
        return self._stack.enter_context(self.driver.start(*command, log="log.txt"))

    def start_run_and_let_it_save(self):
        run = self.start_run()
        wait_until(lambda: self.workers_that_computed() == 2 and has_progress(self.store), 180)
        return run

    def workers_that_computed(self):
        return sum((self.hosts[name].folder / "has computed").exists() for name in WORKERS)

    def speed_up(self):
        for name in WORKERS:
            (self.hosts[name].folder / "slow").unlink()

    def log(self):
        return (self.driver.folder / "log.txt").read_text()

    def drop(self, rule):
        self._bridge.run("nft", f"add rule bridge faults wire {rule} drop")

    def cut_off(self, name):
        self.drop(f"ip saddr {ADDRESSES[name]}")
        self.drop(f"ip daddr {ADDRESSES[name]}")

    def firewall(self, name):
        """It can open connections, but takes none."""
        self.drop(f"ip daddr {ADDRESSES[name]} tcp flags & (syn | ack) == syn")

    def mend(self):
        self._bridge.run("nft", "flush chain bridge faults wire")


@pytest.fixture
def network(tmp_path):
    with contextlib.ExitStack() as stack:
        network = Network(tmp_path, stack)
        network.start_cluster()
        yield network
        print(network.log())  # which pytest shows after a failure


@pytest.fixture
def assert_finishes(network, local_counts):
    def assert_finishes(run):
        network.speed_up()
        assert run.wait(240) == 0, network.log()
        assert "Traceback" not in network.log()
        assert_same_counts(open_results(network.store), local_counts)

    return assert_finishes


def test_with_no_fault(network, assert_finishes):
    assert_finishes(network.start_run_and_let_it_save())
    assert "Not using" not in network.log()


def test_a_worker_is_cut_off_for_40_seconds(network, assert_finishes):
    run = network.start_run_and_let_it_save()
    network.cut_off("a")
    time.sleep(40)
    network.mend()
    assert_finishes(run)


def test_a_worker_is_cut_off_for_good(network, assert_finishes):
    run = network.start_run_and_let_it_save()
    network.cut_off("a")
    assert_finishes(run)
    assert "firewall" not in network.log()


def test_the_driver_reaches_only_the_scheduler(network, assert_finishes):
    for name in WORKERS:
        network.drop(f"ip saddr {ADDRESSES['driver']} ip daddr {ADDRESSES[name]}")
        network.drop(f"ip saddr {ADDRESSES[name]} ip daddr {ADDRESSES['driver']}")
    assert_finishes(network.start_run_and_let_it_save())


def test_one_worker_takes_no_connections(network, assert_finishes):
    network.firewall("a")
    run = network.start_run()
    wait_until(lambda: f"Not using worker tcp://{ADDRESSES['a']}" in network.log())
    assert_finishes(run)
    assert f"Not using worker tcp://{ADDRESSES['b']}" not in network.log()


def test_no_worker_takes_connections_until_the_firewall_is_opened(network, assert_finishes):
    for name in WORKERS:
        network.firewall(name)
    run = network.start_run()
    wait_until(lambda: "No usable workers" in network.log())
    reminder = network.log().partition("No usable workers")[2]
    assert "(and 1 more), which is alive, but the scheduler cannot connect to it" in reminder
    assert "firewall" in reminder
    assert "no task yet" not in network.log()
    time.sleep(30)  # until Dask has given up its first attempts to connect
    network.mend()
    assert_finishes(run)


def test_the_driver_is_cut_off_for_20_seconds(network, assert_finishes):
    run = network.start_run_and_let_it_save()
    network.cut_off("driver")
    time.sleep(20)
    assert "The scheduler has not answered" in network.log()
    assert "this machine's network link" in network.log()
    network.mend()
    wait_until(lambda: "The scheduler answers again." in network.log())
    assert_finishes(run)
    assert "frozen" not in network.log()
    assert "Not using" not in network.log()


def assert_gives_up(network, run):
    assert run.wait(120) == 1
    assert "Lost the connection to the Dask scheduler" in network.log()
    assert "Finished work is saved" in network.log()
    assert "frozen" not in network.log()
    assert "Traceback" not in network.log()
    assert has_progress(network.store)


def test_the_driver_is_cut_off_for_a_minute_and_then_resumes(network, assert_finishes):
    run = network.start_run_and_let_it_save()
    network.cut_off("driver")
    assert_gives_up(network, run)
    network.mend()
    assert_finishes(network.start_run())


def test_the_scheduler_is_restarted_and_the_study_resumed(network, assert_finishes):
    run = network.start_run_and_let_it_save()
    for old in network.scheduler, *network.workers:  # Dask's workers end with their scheduler
        old.kill()
        old.wait()
    network.start_cluster()
    assert_gives_up(network, run)
    assert_finishes(network.start_run())
