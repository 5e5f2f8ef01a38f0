"""The ready-made configs and recipes of configs/, in a checkout or an installed wheel."""

from pathlib import Path


def configs_folder() -> Path:
    """The folder of shipped configs. The wheel carries it inside the package."""
    package = Path(__file__).parent
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
