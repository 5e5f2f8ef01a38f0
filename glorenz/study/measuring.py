"""From a config's lists of methods to the columns that each cell measures."""

from collections.abc import Mapping
from pathlib import Path

from glorenz.errors import InputError, shorten, suggest
from glorenz.inference.measures import curve_named
from glorenz.study.columns import Column, Procedure
from glorenz.study.config import StudySettings, check_grid
from glorenz.study.methods import check_fit
from glorenz.study.scenarios import Scenario
from glorenz.userinput.settings import plain_key
from glorenz.userinput.yamlfile import Document, Location

METHOD_LISTS = "methods", "curve_methods", "intervals"


def load_procedures(
    settings: StudySettings, document: Document, folder: Path
) -> dict[Location, Procedure]:
    """By their place in the config."""
    procedures: dict[Location, Procedure] = {}
    for key in METHOD_LISTS:
        for i, entry in enumerate(getattr(settings, key)):
            try:
                procedures[key, i] = entry.procedure(folder)
            except InputError as error:
                raise document.error((key, i), str(error)) from None
    return procedures


def build_columns(
    settings: StudySettings, procedures: list[Procedure], document: Document
) -> list[Column]:
    """One for each procedure, another for each band as a whole, and one for each contrast."""
    columns = [Column(p.kind, p.name, p.is_whole, (p,)) for p in procedures]
    bands = (p for p in procedures if p.is_tied_to_grid and not p.is_whole)
    columns += [Column(band.kind, band.name, True, (band,)) for band in bands]
    tests = {p.name: p for p in procedures if p.kind == "test"}
    known = {plain_key(name): p for name, p in tests.items()} | tests
    contrasts: dict[str, Column] = {}
    for i, names in enumerate(settings.contrasts):
        if unlisted := [n for n in names if n not in known and plain_key(n) not in known]:
            problem = f"{shorten(unlisted[0])} is not under `methods` or `curve_methods`. Add it."
            raise document.error(("contrasts", i), f"{problem} {suggest(unlisted[0], tests)}")
        first, second = (known.get(name) or known[plain_key(name)] for name in names)
        if first is second or (name := f"{first.name} - {second.name}") in contrasts:
            raise document.error(("contrasts", i), "name two different tests, and each pair once.")
        is_whole = first.is_whole and second.is_whole
        contrasts[name] = Column("contrast", name, is_whole, (first, second))
    columns += contrasts.values()
    try:
        check_grid(settings.cells, sum(1 if c.is_whole else len(settings.t) for c in columns))
    except ValueError as error:
        raise document.error((), str(error)) from None
    return columns


def check_designs(
    settings: StudySettings,
    scenarios: list[Scenario],
    procedures: Mapping[Location, Procedure],
    document: Document,
) -> None:
    """Refuse sizes and procedures that do not fit a scenario's design."""
    for scenario in {s.design.spelt("identity"): s for s in reversed(scenarios)}.values():
        design = scenario.design
        if problem := next(filter(None, (design.obstacle(*n) for n in settings.sizes)), None):
            raise document.error(("scenarios", scenario.sweep or scenario.name), problem)
        which = f"in scenario {scenario.name!r}, " if design.spelt() else ""
        for location, procedure in procedures.items():
            try:
                check_fit(procedure, curve_named(settings.curve), design, settings.sizes[0])
            except InputError as error:
                raise document.error(location, f"{which}{error}") from None
