import pytest
from distributed import Client, LocalCluster
from hypothesis import settings

from glorenz import clock, run_study
from glorenz.inference import backend
from tests.support import LOOPBACK_CLUSTER, small_config

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=150
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def client():
    """A user's own client, on a worker inside the test process."""
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, **LOOPBACK_CLUSTER) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _with_kernels():
    """By size, the code that runs would depend on the tests that ran before."""
    with backend.choose(backend.Choice.KERNELS):
        yield


@pytest.fixture(params=[backend.Choice.PLAIN, backend.Choice.KERNELS], ids=["plain", "kernels"])
def both_backends(request, _with_kernels):
    with backend.choose(request.param):
        yield


@pytest.fixture
def skip_ahead(monkeypatch):
    """Puts the clock of a run in this process forward by so many seconds."""
    return lambda seconds: monkeypatch.setattr(clock, "ahead", clock.ahead + seconds)


@pytest.fixture
def run(client):
    """Runs `small_config` with some keys changed."""

    def run(output="study.zarr", overwrite=False, **changes):
        config = small_config(**changes)
        return run_study(config, client=client, output=output, overwrite=overwrite, progress=False)

    return run


def pytest_collection_modifyitems(items):
    """The longest tests start first, so that parallel runs end together."""
    items.sort(key=lambda item: item.path.name not in ("test_project.py", "test_crashes.py"))
