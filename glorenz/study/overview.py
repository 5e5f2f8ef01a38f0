"""A study as it was understood, in lines for people."""

import textwrap
from collections.abc import Iterator, Sequence

from glorenz.inference.measures import Measure
from glorenz.output.escaping import printable
from glorenz.output.words import counted
from glorenz.study.loading import Study
from glorenz.study.procedures import SAME_DISTRIBUTION, UNKNOWN, Procedure
from glorenz.study.scenarios import Scenario
from glorenz.study.sizes import size_label

_MOST_LISTED = 20


def overview(study: Study) -> Iterator[str]:
    settings, procedures = study.settings, study.procedures
    curve = study.truth.measure
    scenarios = counted(len(study.scenarios), "scenario")
    sizes = counted(len(settings.sizes), "size")
    others = ", or fewer by `cell_replications`" if settings.cell_replications else ""
    precision = settings.precision and f"; a cell stops at the precision {settings.precision:g}"
    tests = listed([_procedure(p, curve) for p in procedures if p.kind == "test"])
    estimators = listed([_procedure(p, curve) for p in procedures if p.kind == "estimator"])
    intervals: dict[float, list[str]] = {}  # by their level
    for interval in (p for p in procedures if p.kind == "interval"):
        intervals.setdefault(interval.confidence, []).append(_procedure(interval, curve))
    keep = min(settings.keep, settings.replications)
    cells = sum(len(study.sizes_of(scenario)) for scenario in study.scenarios)
    t = listed([f"{value:g}" for value in settings.t])
    rows = {
        "Cells": [f"{cells:,} ({scenarios}, {sizes})"],
        "Scenarios": _abridged([_scenario(scenario) for scenario in study.scenarios]),
        "Baselines": [listed([*dict.fromkeys(s.baseline for s in study.scenarios if s.baseline)])],
        "Sizes": [listed(study.size_labels)],
        "Curves": [f"{curve.noun}s at t = {t}" if t else f"{curve.noun}s"],
        "Tests": [tests],
        "Levels": [tests and listed([f"{alpha:g}" for alpha in settings.alpha])],
        "Intervals": [
            f"{listed(names)}, with {100 * level:g}% confidence"
            for level, names in intervals.items()
        ],
        "Estimators": [estimators],
        "Contrasts": [listed([c.name for c in study.columns if c.kind == "contrast"])],
        "Replications": [f"{settings.replications:,} in each cell{others}{precision or ''}"],
        "Kept": [f"the values of the first {counted(keep, 'replication')}" if keep else ""],
    }
    for title, texts in rows.items():
        lines = [line for text in texts for line in _wrapped(printable(text))]
        for i, line in enumerate(lines):
            yield f"{'' if i else title + ':':<14}{line}"


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(
        text, 66, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
    )


def _abridged(items: Sequence[str]) -> list[str]:
    if len(items) <= _MOST_LISTED:
        return list(items)
    return [*items[: _MOST_LISTED - 2], f"... {len(items) - _MOST_LISTED + 1:,} more", items[-1]]


def listed(items: Sequence[str]) -> str:
    return ", ".join(_abridged(items))


def _scenario(scenario: Scenario) -> str:
    populations = filter(None, [scenario.x.label, scenario.y.label])
    parts = [" against ".join(populations), scenario.design.in_words()]
    if scenario.sizes:
        parts.append(f"only at n = {listed([size_label(sizes) for sizes in scenario.sizes])}")
    return f"{scenario.name}: {'; '.join(filter(None, parts))}"


def _procedure(procedure: Procedure, curve: Measure) -> str:
    remarks = []
    if procedure.own and procedure.kind == "test":
        remarks.append(f"null: {procedure.null}")
    if procedure.reference:
        remarks.append(f"reference: {procedure.reference}")
    is_in_its_name = not procedure.own and procedure.measure.name in procedure.name
    if procedure.measure != curve and not is_in_its_name:
        remarks.append(f"measure: {procedure.measure.name}")
    if procedure.is_about_whole_curve and procedure.null not in (SAME_DISTRIBUTION, UNKNOWN):
        remarks.append("judged by the whole curves")
    if procedure.own and not procedure.own.vectorized:
        remarks.append(f"one {'pair' if 'y' in procedure.own.positional else 'sample'} at a time")
    if "draws" in procedure.choices and "permutations" not in procedure.swept:
        remarks.append(f"{procedure.choices['draws']:,} permutations")
    if "resampling" in procedure.choices and "resampling" not in procedure.swept:
        remarks.append(procedure.choices["resampling"])
    if procedure.ignores_design:
        remarks.append("ignoring the design")
    return f"{procedure.name} ({'; '.join(remarks)})" if remarks else procedure.name
