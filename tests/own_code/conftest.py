import shutil
from pathlib import Path

import pytest
import yaml


@pytest.fixture
def case():
    """Gives a config from the folder `studies`, whose files are copied to the working folder."""
    shutil.copytree(Path(__file__).with_name("studies"), ".", dirs_exist_ok=True)
    return lambda name: yaml.safe_load(Path(f"{name}.yaml").read_text())
