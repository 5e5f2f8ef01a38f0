"""The commands that read a store use nothing that only POSIX systems have."""

import subprocess
import sys
from pathlib import Path

from tests.known import ROOT

WITHOUT_POSIX = """
import os, signal, sys

for module in "fcntl", "pwd", "grp", "resource", "termios":
    sys.modules[module] = None
for name in "O_NOFOLLOW", "O_DIRECTORY", "sched_getaffinity", "getuid", "geteuid", "setsid":
    delattr(os, name)
os.process_cpu_count = os.cpu_count  # as on a system without sched_getaffinity
del signal.SIGHUP, signal.SIGUSR1, signal.SIGKILL

from glorenz.cli.main import glorenz_sim

store, narrow = sys.argv[1], ["--where", "n=10x15", "--where", "scenario=null-case"]
for command in (
    ["status", store],
    ["query", store],
    ["plot", store, "--out", "a.png", *narrow],
    ["report", store, "--out", "a.html", *narrow],
):
    assert not glorenz_sim(command, standalone_mode=False)
"""


def test_status_query_plot_and_report_run_with_the_posix_names_hidden():
    Path("old.zip").write_bytes((ROOT / "tests/store/format-1.zarr.zip").read_bytes())
    Path("old.zip.lock").write_text("left by a kill")
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_POSIX, "old.zip"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "State:        complete\n" in done.stdout
    assert Path("a.png").exists()
    assert Path("a.html").exists()
