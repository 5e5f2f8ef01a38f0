"""What a finished run has to say about the user's own code."""

import warnings
from collections.abc import Iterator

import xarray as xr

from glorenz.errors import GlorenzWarning
from glorenz.output.escaping import printable
from glorenz.output.words import counted
from glorenz.store.schema import family_of
from glorenz.study.loading import Study
from glorenz.study.procedures import Procedure


def remarks(cube: xr.Dataset, study: Study, *, has_computed: bool) -> Iterator[str]:
    """Lines for the end of a run."""
    said = set()  # the outputs of one call share their exceptions and warnings
    for procedure in study.procedures:
        lines = tuple(_incidents(cube, study, procedure)) if procedure.own else ()
        if lines not in said:
            said.add(lines)
            yield from map(printable, lines)
        if _may_lack_a_measure(procedure, study):
            yield printable(
                f"{procedure} takes no t, but is judged against the curves at each t. If it is "
                "about something else, say what in its entry, like `measure: gini`."
            )
    if not has_computed and _has_own_code(study):
        yield (
            "Your own code has not changed. If you have edited a data file that it reads, or a "
            "library that it calls, these results are out of date: run again with --overwrite."
        )


def warn_of_decisions(cube: xr.Dataset, study: Study) -> None:
    """Warn of each own test that seems to return whether it rejects, and not a p-value."""
    for test in study.procedures:
        if not test.own or test.kind != "test":
            continue
        family = family_of(test.kind, test.is_whole)
        counts = cube[f"{family.prefix}pvalue_counts"].sel({family.method_dim: test.name}).data
        zeros, *between, ones = counts.reshape(-1, counts.shape[-1]).sum(axis=0)
        if zeros and ones and not any(between):
            warnings.warn(
                printable(
                    f'Method {test.name!r} returned only 0 and 1. If 1 means "reject", its rates '
                    "are the wrong way round, because a test rejects when its p-value is small. "
                    "Return the p-value."
                ),
                GlorenzWarning,
                stacklevel=1,
            )


def _incidents(cube: xr.Dataset, study: Study, procedure: Procedure) -> Iterator[str]:
    """How many exceptions and warnings the store holds, and the first of each."""
    family = family_of(procedure.kind, procedure.is_whole)
    at: dict[str, str | float] = {family.method_dim: procedure.name}
    if not family.is_whole:  # they are the same at every t
        at["t"] = study.settings.t[0]
    for count, note, noun, fate in (
        ("failed", "first_error", "exception", ", counted as undefined"),
        ("warnings", "first_warning", "warning", ""),
    ):
        counts, notes = (cube[family.prefix + name].sel(at).data for name in (count, note))
        if counts.any():
            i, j = (axis[0] for axis in counts.nonzero())
            scenario, n, text = cube["scenario"].data[i], cube["n"].data[j], notes[i, j]
            yield (
                f"{procedure} raised {counted(counts.sum(), noun)}{fate}. The first was "
                f"in scenario {scenario!r}, n = {n}, {text.rstrip('.')}."
            )
            replication = int(text.split()[1].rstrip(":"))  # it starts like "replication 17:"
            yield f"To replay it: {study.replay_command(scenario, n, replication)}"


def _may_lack_a_measure(procedure: Procedure, study: Study) -> bool:
    """An interval for the mean needs none if t is just 1, as the curve ends at the mean."""
    if procedure.kind != "interval" or procedure.own is None or procedure.own.takes_t:
        return False
    is_about_means = study.settings.t == [1] and not study.truth.measure.is_relative
    return procedure.measure == study.truth.measure and not is_about_means


def _has_own_code(study: Study) -> bool:
    populations = [p for s in study.scenarios for p in (s.x, s.y, *(s.design.weights or ()))]
    has_sampler = any(not population.is_known for population in populations)
    return has_sampler or any(procedure.own for procedure in study.procedures)
