"""docs/tutorial.md, followed as a reader would: save its files, and run its commands."""

import re
import shlex
from pathlib import Path

import pytest

from tests.known import ROOT
from tests.support import sim


@pytest.mark.slow
def test_the_tutorial(client):
    page, printed, tables = (ROOT / "docs/tutorial.md").read_text(), "", 0
    for name, language, block in re.findall(
        r"(?:`([\w.]+)`:\n\n)?^```(\w+)\n(.*?)^```", page, re.M | re.S
    ):
        if language == "sh":
            for line in block.replace("\\\n", "").splitlines():
                program, command, *rest = shlex.split(line)
                cluster = ["--scheduler", client.scheduler.address] * (command in ("run", "solve"))
                done = sim(command, *rest, *cluster)
                assert (program, done.exit_code) == ("glorenz-sim", 0), done.stderr
                printed += done.stdout
        elif language == "text":
            assert " ".join(block.split()) in " ".join(printed.split())
            tables += 1
        else:
            Path(name).write_text(block)
    assert tables == 3
    assert r"\begin{tabular}" in printed
    assert Path("power.pdf").read_bytes().startswith(b"%PDF")
