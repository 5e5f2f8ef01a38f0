import os
from pathlib import Path

import pytest

from tests.cluster.slurm import running_slurm


@pytest.fixture(scope="session")
def slurm():
    with running_slurm():
        yield


@pytest.fixture
def home(tmp_path, monkeypatch):
    """An empty home folder, where a run on a queue keeps its key. A shell must not split it."""
    folder = tmp_path / "Ann's $(touch made) home"
    folder.mkdir()
    monkeypatch.setenv("HOME", str(folder))
    return folder


@pytest.fixture
def stand_in(monkeypatch):
    """Makes a command of a queue system from a few lines of shell."""
    Path("mock").mkdir()
    monkeypatch.setenv("PATH", f"{Path('mock').resolve()}{os.pathsep}{os.environ['PATH']}")

    def make(name, lines):
        Path("mock", name).write_text(f"#!/bin/sh\n{lines}")
        Path("mock", name).chmod(0o755)

    return make
