"""All four queue systems, with stand-ins for their commands. test_slurm.py uses a real one."""

import os
import re
import signal
import subprocess
from pathlib import Path

import dask
import pytest

from glorenz.cluster.queues import job_class, job_options
from glorenz.errors import InputError, RunError
from glorenz.study.loading import load_study
from tests.known import ROOT
from tests.support import process, sim, small_config, wait_until, write_config

pytestmark = pytest.mark.usefixtures("home")

HOSTILE = "my $(touch made) 'study'.yaml"


COMMANDS = {
    "slurm": ("sbatch", "scancel"),
    "pbs": ("qsub", "qdel"),
    "sge": ("qsub", "qdel"),
    "lsf": ("bsub", "bkill"),
}
ON_LOOPBACK = {"scheduler_options": {"host": "127.0.0.1"}}


def script_of(**block):
    settings = load_study(small_config(name=HOSTILE, cluster=block)).settings.cluster
    options = job_options(settings, key=None)
    return job_class(settings)("tcp://127.0.0.1:1", name="w", **options).job_script()


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("slurm", ["#SBATCH -p short", "#SBATCH --cpus-per-task=8", "#SBATCH -t 01:00:00"]),
        (
            "pbs",
            ["#PBS -q short", "#PBS -l select=1:ncpus=8:mem=16GB", "#PBS -l walltime=01:00:00"],
        ),
        ("sge", ["#$ -q short", "#$ -pe smp 8", "#$ -l mem_free=2048M", "#$ -l h_rt=01:00:00"]),
        ("lsf", ["#BSUB -q short", "#BSUB -n 8", "#BSUB -W 01:00", "#BSUB -o glorenz-%J.out"]),
    ],
)
def test_the_documented_block_is_submitted_and_cancelled(kind, lines, stand_in, home):
    submit, cancel = COMMANDS[kind]
    stand_in(submit, 'cat "$@" > job.sh; echo "Job <41> is submitted"')
    stand_in(cancel, 'echo "$@" > cancelled')
    block = {"type": kind, "cores": 8, "memory": "16GiB", "queue": "short", "walltime": "01:00:00"}
    block |= {"worker_timeout": 0.1} | ON_LOOPBACK
    result = sim("run", write_config(cluster=block))
    assert (result.exit_code, "No workers for" in result.stderr) == (1, True), result.stderr
    script = Path("job.sh").read_text()
    assert set(lines) <= set(script.splitlines())
    for part in "tls://127.0.0.1:", "--nworkers 8", "--nthreads 1":
        assert part in script
    assert Path("cancelled").read_text() == "41\n"
    assert not any(home.iterdir())


@pytest.mark.parametrize(
    ("kind", "walltime", "line"),
    [
        ("lsf", "12:00", "#BSUB -W 12:00"),
        ("lsf", 90, "#BSUB -W 90"),
        ("lsf", "00:59:30", "#BSUB -W 01:00"),
        ("lsf", "2-01:05:00", "#BSUB -W 49:05"),
        ("sge", "1-00:00:00", "#$ -l h_rt=24:00:00"),
        ("slurm", "1-00:00:00", "#SBATCH -t 1-00:00:00"),
    ],
)
def test_a_walltime_takes_the_form_of_its_queue(kind, walltime, line):
    script = script_of(type=kind, walltime=walltime)
    assert line in script.splitlines()
    assert "touch" not in script


def test_a_users_own_requests_replace_those_for_sge():
    assert "-pe" not in script_of(type="sge")
    assert "#$ -pe shm 4\n" in script_of(type="sge", cores=4, parallel_environment="shm")
    own = script_of(
        type="sge", cores=4, job_extra_directives="-pe mpi 4", resource_spec="h_vmem=4G"
    )
    assert (own.count("-pe"), own.count("#$ -pe mpi 4\n"), own.count("mem_free")) == (1, 1, 0)
    assert "mem_free" not in script_of(type="sge", job_directives_skip=["mem_free"])
    with dask.config.set({"jobqueue.sge.job-extra-directives": ["-pe site 4"]}):
        assert re.findall("-pe .*", script_of(type="sge", cores=4)) == ["-pe site 4"]


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ({"memory": 16}, "Give it a unit, like 16GB"),
        ({"memory": "plenty"}, "plenty"),
        ({"processes": 2}, "`processes` is more than `cores`"),
        ({"security": "maybe"}, "security: true"),
        ({"shared_temp_directory": "absent"}, "absent: No such file"),
        ({"protocol": "tcp://"}, "has no TLS"),
        ({"log_directory": "study.yaml/logs"}, "study.yaml/logs"),
    ],
)
def test_a_bad_block_is_explained(block, message, home):
    result = sim("run", write_config(cluster={"type": "slurm"} | ON_LOOPBACK | block))
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
    assert not any(home.iterdir())


def test_a_line_break_cannot_smuggle_a_command_into_a_job_script():
    with pytest.raises(InputError, match="`queue` has a line break"):
        load_study(small_config(cluster={"type": "slurm", "queue": "a\ntouch made"}))


@pytest.mark.parametrize("kind", COMMANDS)
def test_a_failed_submission_is_explained(kind, stand_in, monkeypatch):
    submit = COMMANDS[kind][0]
    stand_in(submit, "echo 'Bad queue.'; echo 'Job not submitted.' >&2; exit 255")
    for message in "Bad queue. Job not submitted.", f"{submit} is not installed here":
        result = sim("run", write_config(cluster={"type": kind} | ON_LOOPBACK))
        assert (result.exit_code, message in result.stderr) == (1, True), result.stderr
        monkeypatch.setenv("PATH", "empty")


@pytest.mark.parametrize(
    ("name", "requeue"),
    [("slurm", "#SBATCH --requeue"), ("pbs", "#PBS -r y"), ("sge", "#$ -r y"), ("lsf", "#BSUB -r")],
)
def test_the_scripts_from_init_pass_the_config_as_text_and_resume_when_requeued(name, requeue):
    submit = sim("init", name).stdout.strip().rpartition("then: ")[2]
    script = Path(f"{name}.sh").resolve()
    assert f"#   {submit}" in script.read_text()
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


@pytest.mark.parametrize("has_progress", [False, True])
@pytest.mark.parametrize("name", ["slurm", "slurm-array"])
def test_the_slurm_scripts_requeue_only_a_run_that_made_progress(name, has_progress, stand_in):
    assert sim("init", name).exit_code == 0
    stand_in("scontrol", 'echo "$@" > asked')
    note = 'echo yes > "$GLORENZ_PROGRESS_FILE";' if has_progress else ""
    stand_in(
        "glorenz-sim", f"trap '{note} exit 130' TERM; touch begun; while sleep 0.1; do :; done"
    )
    environment = {"SLURM_JOB_ID": "41", "SLURM_ARRAY_JOB_ID": "41"}
    environment |= {f"SLURM_ARRAY_TASK_{key}": "1" for key in ("ID", "MIN", "MAX", "COUNT")}
    with process(f"./{name}.sh", "study.yaml", env=os.environ | environment) as job:
        wait_until(Path("begun").exists)
        job.send_signal(signal.SIGUSR1)
        assert job.wait(30) == (0 if has_progress else 1)
    assert Path("asked").exists() == has_progress
    assert ("made no progress" in Path("log.txt").read_text()) != has_progress


def test_a_run_tells_a_job_script_whether_it_has_added_counts(run, monkeypatch):
    def fails_from_now_on(x, y, t, rng):
        raise ValueError

    monkeypatch.setenv("GLORENZ_PROGRESS_FILE", "progress")
    for has_progress in True, False:  # the second time, only the test that fails is left
        with pytest.raises(RunError):
            run(methods=["adf", fails_from_now_on], replications=1)
        assert Path("progress").exists() == has_progress
        Path("progress").unlink(missing_ok=True)


@pytest.mark.parametrize("name", ["sge", "pbs"])
def test_in_a_login_shell_a_script_finds_the_program_on_the_submitters_path(name, stand_in):
    assert sim("init", name).exit_code == 0
    stand_in("glorenz-sim", "exit 7")
    environment = {"PATH": "/usr/bin:/bin", "PBS_O_WORKDIR": ".", "CONFIG": "a.yaml"}
    environment[f"{name.upper()}_O_PATH"] = os.environ["PATH"]
    assert subprocess.run([f"./{name}.sh"], env=environment).returncode == 7


def array_task(task, tasks, *arguments, **environment):
    """The array's script as SLURM starts it, with `echo` in place of glorenz-sim."""
    numbers = {"ID": task, "MIN": min(tasks), "MAX": max(tasks), "COUNT": len(tasks)}
    environment |= {f"SLURM_ARRAY_TASK_{name}": str(value) for name, value in numbers.items()}
    command = ["bash", ROOT / "jobs/slurm-array.sh", "my study.yaml", *arguments]
    environment = os.environ | {"GLORENZ_SIM": "echo"} | environment
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    return done.stdout.strip() if done.returncode == 0 else done.stderr


def test_the_array_script_never_guesses_the_number_of_parts():
    four = range(1, 5)
    assert array_task(3, four) == "run my study.yaml --local --part 3/4"
    assert "GLORENZ_PARTS" in array_task(3, [3])
    assert "GLORENZ_PARTS" in array_task(3, [1, 3])
    assert "one store" in array_task(3, four, "--output=a.zarr")
    assert "--overwrite" in array_task(1, four, "--overwrite")
    assert "--overwrite" not in array_task(1, four, "--overwrite", SLURM_RESTART_COUNT="1")


@pytest.mark.parametrize("array", [range(4), range(1, 5)], ids=["from 0", "from 1"])
def test_a_task_of_the_array_that_is_resumed_alone_runs_the_part_that_it_first_did(array):
    at_first = [array_task(task, array) for task in array]
    assert sorted(command[-3:] for command in at_first) == ["1/4", "2/4", "3/4", "4/4"]
    assert [array_task(task, [task], GLORENZ_PARTS="4") for task in array] == at_first


def test_a_jobs_workers_get_our_environment_unless_the_user_has_set_it():
    script = script_of(
        type="slurm", python="env -0 #", job_script_prologue="export OMP_NUM_THREADS=4"
    )
    environment = {"PATH": os.environ["PATH"], "MALLOC_MMAP_THRESHOLD_": "5"}
    found = subprocess.check_output(["bash", "-c", script], env=environment, text=True).split("\0")
    expected = {"OMP_NUM_THREADS=4", "MALLOC_MMAP_THRESHOLD_=5", f"MALLOC_TRIM_THRESHOLD_={2**26}"}
    assert expected <= set(found)
