"""A whole run, in which neither the driver nor its worker has what only POSIX systems have."""

import os
import subprocess
import sys
from pathlib import Path

from glorenz import open_results
from tests.support import assert_same_counts, write_config

# These libraries choose their code by `sys.platform`, so they are imported before the names go.
# `os.getuid` stays, as Dask makes that choice only when it starts a scheduler.
HIDE = """
import os, signal, sys
import distributed, filelock

for module in "fcntl", "pwd", "grp", "resource", "termios":
    sys.modules[module] = None
for name in "O_NOFOLLOW O_DIRECTORY sched_getaffinity geteuid setsid fork killpg".split():
    delattr(os, name)
os.process_cpu_count = os.cpu_count  # as on a system without sched_getaffinity
del signal.SIGHUP, signal.SIGUSR1
print("hidden", file=sys.stderr)
"""
COMMANDS = """
from glorenz.cli.main import glorenz_sim

assert not glorenz_sim(["init", "slurm"], standalone_mode=False)
assert not glorenz_sim(["run", "study.yaml", "--workers", "1"], standalone_mode=False)
"""


def test_a_study_runs_with_the_posix_names_hidden(run):
    write_config()
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text(HIDE)
    environment = os.environ | {"PYTHONPATH": "site"}
    done = subprocess.run(
        [sys.executable, "-c", COMMANDS],
        env=environment,
        capture_output=True,
        text=True,
        timeout=150,
    )
    assert (done.returncode, done.stderr.count("hidden\n")) == (0, 2), done.stderr
    assert_same_counts(open_results("results/study.zarr"), run())
