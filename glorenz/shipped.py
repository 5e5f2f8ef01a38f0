"""The ready-made files of configs/ and jobs/, in a checkout or an installed wheel."""

from pathlib import Path

SUBMIT_COMMANDS = {
    "slurm": "sbatch slurm.sh study.yaml",
    "slurm-array": "sbatch slurm-array.sh study.yaml",
    "pbs": "qsub -v CONFIG=study.yaml pbs.sh",
    "sge": "qsub -v CONFIG=study.yaml sge.sh",
    "lsf": "CONFIG=study.yaml bsub < lsf.sh",
}


def configs_folder() -> Path:
    """The folder of shipped configs and recipes."""
    return _folder("configs")


def jobs_folder() -> Path:
    """The folder of shipped job scripts."""
    return _folder("jobs")


def _folder(name: str) -> Path:
    """The wheel carries it inside the package."""
    package = Path(__file__).parent
    return package / name if (package / name).is_dir() else package.parent / name
