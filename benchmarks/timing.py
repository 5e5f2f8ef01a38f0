"""Timing rivals in turns, so that a slow moment of the machine hits them all."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

BIN = Path(sys.executable).parent


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def medians(rivals: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    times = [[seconds(work) for work in rivals.values()] for _ in range(rounds)]
    return dict(zip(rivals, map(statistics.median, zip(*times, strict=True)), strict=True))


def command(arguments: Sequence[object], folder: Path, env: Mapping[str, str] | None = None) -> str:
    done = subprocess.run(
        list(map(str, arguments)), cwd=folder, env=env, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return done.stdout + done.stderr
