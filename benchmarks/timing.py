"""Timing rivals in turns, so that a slow moment of the machine hits them all."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

BIN = Path(sys.executable).parent


def seconds(work: Callable[[], object], clock: Callable[[], float] = time.perf_counter) -> float:
    began = clock()
    work()
    return clock() - began


def medians(
    rivals: Mapping[str, Callable[[], object]],
    rounds: int,
    clock: Callable[[], float] = time.perf_counter,
) -> dict[str, float]:
    times = [[seconds(work, clock) for work in rivals.values()] for _ in range(rounds)]
    return dict(zip(rivals, map(statistics.median, zip(*times, strict=True)), strict=True))


def cpu_medians(rivals: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """For work on one thread, whose processor time leaves out the waits for other programs."""
    return medians(rivals, rounds, time.thread_time)


def command(arguments: Sequence[object], folder: Path, env: Mapping[str, str] | None = None) -> str:
    done = subprocess.run(
        list(map(str, arguments)), cwd=folder, env=env, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return done.stdout + done.stderr
