import pytest

from tests.cluster.slurm import running_slurm


@pytest.fixture(scope="session")
def slurm():
    with running_slurm():
        yield
