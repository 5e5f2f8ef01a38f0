import contextlib
import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest

from glorenz import clock
from glorenz.comparison.recipe import load_recipe
from glorenz.progress import Reporter
from glorenz.study.loading import load_study
from tests.known import ROOT
from tests.support import BIN, sim, write_config


@pytest.mark.parametrize(
    "arguments", [["--help"], ["run", "--help"], ["plot", "-h"], ["compare", "--help"]]
)
def test_help_imports_no_numerical_library(arguments):
    program = "glorenz" if "compare" in arguments else "glorenz-sim"
    done = subprocess.run(
        [sys.executable, "-X", "importtime", BIN / program, *arguments],
        capture_output=True,
        text=True,
    )
    imported = {
        line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()
    }
    assert "Usage:" in done.stdout
    assert "click" in imported
    assert not imported & {"numpy", "scipy", "pandas", "numba", "dask", "xarray", "matplotlib"}


@pytest.mark.parametrize("name", [path.stem for path in sorted((ROOT / "configs").glob("*.yaml"))])
def test_init_writes_each_shipped_config_and_it_is_valid(name):
    result = sim("init", name)
    assert Path(f"{name}.yaml").read_text().startswith("# ")
    if "glorenz compare" in result.stdout:
        assert load_recipe([f"{name}.yaml"], None, {})[0].log
    else:
        assert load_study(f"{name}.yaml").name == name


def test_the_help_of_init_names_every_shipped_study():
    shipped = {path.stem for path in (ROOT / "configs").glob("*.yaml")}
    studies = {name for name in shipped if not name.startswith("application-")}
    words = {word.strip(",:") for word in sim("init", "--help").stdout.split()}
    assert studies <= words


def test_init_never_replaces_an_edited_file():
    Path("quick.yaml").write_text("mine")
    assert sim("init").exit_code == 2
    assert Path("quick.yaml").read_text() == "mine"
    assert "Did you mean 'paper'" in sim("init", "papr").stderr


def test_a_dry_run_plans_and_writes_nothing(run):
    result = sim("run", write_config(), "--dry-run", "--replications", "1e6", "--workers", 4)
    assert "4,000,000 replications in 4 cells" in result.stdout
    assert "on one core" in result.stdout
    assert not Path("results").exists()
    run("results/study.zarr")
    assert "To do:        nothing" in sim("run", "study.yaml", "--dry-run").stdout


def test_bad_input_exits_2_before_any_work():
    for arguments in (
        ["missing.yaml"],
        [write_config(t=2)],
        [write_config("b.yaml"), "--output", "b.yaml/x"],
    ):
        result = sim("run", *arguments)
        assert (result.exit_code, result.stdout) == (2, "")
        assert result.stderr.startswith("Error: ")
    assert not Path("results").exists()


@pytest.mark.slow
def test_a_terminal_gets_a_bar_and_the_run_ends_with_the_next_command():
    ours, theirs = pty.openpty()
    command = [
        BIN / "glorenz-sim",
        "run",
        write_config("my study.yaml", replications=400_000),
        "--workers",
        "1",
    ]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100", "TTY_INTERACTIVE": "1"}
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=theirs, env=environment, text=True
    ) as child:
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
        os.close(ours)
        summary = child.stdout.read()
    assert "━" in shown.decode()
    assert b" left" in shown
    assert "Ran 1,600,000 replications" in summary
    assert summary.endswith("Next: glorenz-sim query 'results/my study.zarr'\n")


def test_a_log_gets_a_few_plain_lines(monkeypatch, capsys):
    second = 0
    monkeypatch.setattr(clock, "now", lambda: second)
    with Reporter() as reporter:
        for second in range(3600):
            reporter.update(second / 3600, "2 workers")
    lines = capsys.readouterr().err.splitlines()
    assert 5 < len(lines) < 25
    assert lines[1] == "0% done, 2 workers, about 59 min 51 s left"
