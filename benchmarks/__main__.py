"""Run every benchmark, or those named: `python -m benchmarks task library`."""

import platform
import sys

import llvmlite.binding

from benchmarks import (
    choice,
    files,
    guarded,
    kernels,
    merging,
    own_code,
    processors,
    reports,
    resampling,
    runs,
)
from glorenz.cluster.settings import LocalSettings
from glorenz.inference import backend
from glorenz.versions import all_versions

BENCHMARKS = {
    name: benchmark
    for module in (
        kernels,
        resampling,
        choice,
        guarded,
        own_code,
        processors,
        runs,
        reports,
        merging,
        files,
    )
    for name, benchmark in module.BENCHMARKS.items()
}

if unknown := set(sys.argv[1:]) - BENCHMARKS.keys():
    sys.exit(f"Unknown: {', '.join(unknown)}. Choose from: {', '.join(BENCHMARKS)}.")
print(
    platform.system(), llvmlite.binding.get_host_cpu_name(), f"with {LocalSettings().cores} cores"
)
print(all_versions())
for name in sys.argv[1:] or BENCHMARKS:
    print(f"\n{name}: {BENCHMARKS[name].__doc__}", flush=True)
    # The kernels are what is timed, from the first call on. `first_call` times the choice itself.
    with backend.choose(backend.Choice.KERNELS):
        for line in BENCHMARKS[name]():
            print(f"  {line}", flush=True)
