"""All four queue systems, as the text of their scripts. test_slurm.py uses a real one."""

import os
import subprocess
from pathlib import Path

import pytest

from glorenz.cluster.queues import job_options
from glorenz.errors import InputError
from glorenz.study.design import load_study
from tests.known import ROOT
from tests.support import sim, small_config, write_config

HOSTILE = "my $(touch made) 'study'.yaml"


@pytest.mark.parametrize(
    ("kind", "walltime", "lines"),
    [
        (
            "slurm",
            "12:00:00",
            ["#SBATCH -p short", "#SBATCH --cpus-per-task=4", "#SBATCH -t 12:00:00"],
        ),
        ("pbs", "12:00:00", ["#PBS -q short", "ncpus=4", "#PBS -l walltime=12:00:00"]),
        ("sge", "12:00:00", ["#$ -q short", "#$ -l h_rt=12:00:00"]),
        ("lsf", "12:00", ["#BSUB -q short", "#BSUB -n 4", "#BSUB -W 12:00"]),
    ],
)
def test_the_cluster_block_becomes_a_job_script(kind, walltime, lines):
    block = {"type": kind, "cores": 4, "queue": "short", "walltime": walltime}
    block |= {"use_stdin": True, "lsf_units": "mb"} if kind == "lsf" else {}
    settings = load_study(small_config(name=HOSTILE, cluster=block)).settings.cluster
    job = settings.cluster_class.job_cls("tcp://127.0.0.1:1", name="w", **job_options(settings))
    script = job.job_script()
    for line in [*lines, "tcp://127.0.0.1:1", "--nworkers 4", "--nthreads 1"]:
        assert line in script
    assert "touch" not in script


def test_a_line_break_cannot_smuggle_a_command_into_a_job_script():
    with pytest.raises(InputError, match="`queue` has a line break"):
        load_study(small_config(cluster={"type": "slurm", "queue": "a\ntouch made"}))


def test_a_failed_submission_is_explained(monkeypatch):
    Path("mock").mkdir()
    Path("mock/sbatch").write_text("#!/bin/sh\necho 'invalid partition' >&2; exit 1")
    Path("mock/sbatch").chmod(0o755)
    block = {"type": "slurm", "scheduler_options": {"host": "127.0.0.1"}}
    for path, message in ("mock", "invalid partition"), ("empty", "sbatch is not installed here"):
        monkeypatch.setenv("PATH", path)
        result = sim("run", write_config(cluster=block))
        assert result.exit_code == 1
        assert message in result.stderr


@pytest.mark.parametrize(
    ("name", "requeue"),
    [("slurm", "#SBATCH --requeue"), ("pbs", "#PBS -r y"), ("sge", "#$ -r y"), ("lsf", "#BSUB -r")],
)
def test_the_scripts_in_jobs_pass_the_config_as_text_and_resume_when_requeued(name, requeue):
    script = ROOT / "jobs" / f"{name}.sh"
    Path("echo").write_text('#!/bin/sh\nprintf "%s\\n" "$@"; exit 7')
    Path("echo").chmod(0o755)
    environment = {
        "GLORENZ_SIM": "./echo",
        "CONFIG": HOSTILE,
        "PBS_O_WORKDIR": ".",
        "SLURM_RESTART_COUNT": "1",
    }
    done = subprocess.run(
        [script, HOSTILE, "--overwrite"],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout.splitlines()) == (7, ["run", HOSTILE])
    assert requeue in script.read_text().splitlines()
    assert not Path("made").exists()
