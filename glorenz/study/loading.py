"""From a config to a `Study`: its populations built, its functions found, its overrides applied."""

import os
import re
import shlex
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from glorenz.cluster.settings import ClusterSettings, SchedulerSettings, settings_class
from glorenz.errors import InputError, shorten, suggest
from glorenz.inference.measures import curve_named
from glorenz.study.config import StudySettings, check_grid
from glorenz.study.methods import check_fit
from glorenz.study.procedures import Column, Procedure
from glorenz.study.scenarios import Scenario, build_scenarios
from glorenz.study.truth import Truth
from glorenz.userinput.settings import overridden, plain_key, validate
from glorenz.userinput.yamlfile import Document, Location, read_yaml

Config: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]

METHOD_LISTS = "methods", "curve_methods", "intervals"


@dataclass(frozen=True)
class Study:
    """All that a run needs to know. Its cells run through the sizes within each scenario."""

    name: str
    output: Path
    source: Path | None  # the config's file
    settings: StudySettings
    scenarios: list[Scenario]
    columns: list[Column]
    truth: Truth
    config: dict[str, Any]  # with every default filled in, less where it ran and was written
    only: Mapping[int, tuple[int, ...]] | None = None  # the cells to run, and their columns

    @property
    def folder(self) -> Path:
        """Where the files that the config names are found."""
        return self.source.parent if self.source else Path()

    @property
    def procedures(self) -> list[Procedure]:
        return list(dict.fromkeys(source for column in self.columns for source in column.sources))

    @property
    def size_labels(self) -> list[str]:
        return [f"{n1}x{n2}" for n1, n2 in self.settings.sizes]

    def columns_of(self, cell: int) -> tuple[int, ...]:
        return tuple(range(len(self.columns))) if self.only is None else self.only.get(cell, ())

    def cell_labels(self, cell: int) -> tuple[str, str]:
        scenario, size = divmod(cell, len(self.settings.sizes))
        return self.scenarios[scenario].name, "{}x{}".format(*self.settings.sizes[size])

    def replay_command(self, scenario: str, n: str, replication: int) -> str:
        if self.source is None:
            return f"glorenz.replay(config, {scenario=}, {n=}, {replication=})"
        options = "--scenario", scenario, "--n", n, "--replication", str(replication)
        return shlex.join(["glorenz-sim", "replay", str(self.source), *options])


def load_study(
    config: Config,
    *,
    output: str | os.PathLike[str] | None = None,
    replications: int | float | str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Study:
    """Read and check a config file or dict. The keywords override it."""
    if isinstance(config, Mapping):
        document, path = Document(config, "config"), None
    elif isinstance(config, str | os.PathLike):
        document = read_yaml(path := Path(config).expanduser())
    else:
        raise InputError(f"config must be a path or a dict, not {shorten(config)}.")
    if isinstance(document.data, Mapping):
        if "value" in document.data and "scenarios" not in document.data:
            raise document.error((), "this is a recipe. Run it with `glorenz compare`.")
        options = {"output": output, "replications": replications}
        document = overridden(document, {k: v for k, v in options.items() if v is not None})
    settings = validate(StudySettings, document)
    if (block := _cluster(settings.cluster, workers, scheduler)) is not None:
        cluster = validate(settings_class(block), Document(block, "option"))
        settings = settings.model_copy(update={"cluster": cluster})
    if "://" in (settings.output or ""):
        raise document.error(("output",), "must be a folder on a file system, not a URL.")
    name = settings.name or (path.stem if path else "study")
    folder = path.parent if path else Path()
    scenarios = build_scenarios(settings.scenarios, document, folder)
    procedures = load_procedures(settings, document, folder)
    columns = build_columns(settings, list(procedures.values()), document)
    check_designs(settings, scenarios, procedures, document)
    store = Path(settings.output).expanduser() if settings.output else _default_store(name)
    resolved = _resolved(settings, scenarios, procedures) | {"name": name}
    return Study(
        name, store, path, settings, scenarios, columns, truth_of(scenarios, settings), resolved
    )


def truth_of(scenarios: list[Scenario], settings: StudySettings) -> Truth:
    return Truth([(s.x, s.y) for s in scenarios], np.array(settings.t), curve_named(settings.curve))


def _default_store(name: str) -> Path:
    """results/NAME.zarr, with accented letters composed, because macOS splits é into two.

    An existing store that was named from the split letters is still found.
    """
    composed = _store_path(unicodedata.normalize("NFC", name))
    as_typed = _store_path(name)
    if as_typed != composed and as_typed.is_dir() and not composed.is_dir():
        return as_typed
    return composed


def _store_path(name: str) -> Path:
    safe_name = re.sub(r"[^\w.+=@ -]", "_", name)[:100]
    return Path("results") / f"{safe_name}.zarr"


def _cluster(base: ClusterSettings, workers: int | None, scheduler: str | None) -> Any:
    """The `cluster:` block that these options call for, or None for the config's own."""
    if scheduler is not None and workers is not None:
        raise InputError("--workers does not go with --scheduler, which has workers of its own.")
    kept = base.model_dump(exclude_unset=True)
    if scheduler is not None:
        is_file = scheduler.endswith(".json") or Path(scheduler).is_file()
        place: dict[str, str | None] = {"address": None, "scheduler_file": None}
        if is_file:
            place["scheduler_file"] = str(Path(scheduler).resolve())
        else:
            place["address"] = scheduler
        return (kept if isinstance(base, SchedulerSettings) else {}) | place
    if workers is None:
        return None
    kept.pop("jobs", None)
    return ({} if isinstance(base, SchedulerSettings) else kept) | {"workers": workers}


def _resolved(
    settings: StudySettings, scenarios: list[Scenario], procedures: Mapping[Location, Procedure]
) -> dict[str, Any]:
    """The config with its defaults filled in, less the keys that the study has no use for."""
    config = settings.model_dump(exclude={"output", "cluster", "scenarios", "methods"})
    for key in METHOD_LISTS:
        config[key] = [e.resolved(procedures[key, i]) for i, e in enumerate(getattr(settings, key))]
    if not settings.intervals:
        del config["intervals"], config["confidence"]
    if not settings.contrasts:
        del config["contrasts"]
    if "curve" not in settings.model_fields_set:
        del config["curve"]
    config["scenarios"] = {}
    for scenario in scenarios:
        if not scenario.sweep:
            config["scenarios"][scenario.name] = scenario.resolved()
        elif scenario.sweep not in config["scenarios"]:
            entry = settings.scenarios[scenario.sweep]
            config["scenarios"][scenario.sweep] = entry.model_dump(exclude_unset=True)
    return config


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
    for scenario in {s.design.in_words("identity"): s for s in reversed(scenarios)}.values():
        design = scenario.design
        if problem := next(filter(None, (design.obstacle(*n) for n in settings.sizes)), None):
            raise document.error(("scenarios", scenario.sweep or scenario.name), problem)
        which = f"in scenario {scenario.name!r}, " if design.in_words() else ""
        for location, procedure in procedures.items():
            try:
                check_fit(procedure, curve_named(settings.curve), design, settings.sizes[0])
            except InputError as error:
                raise document.error(location, f"{which}{error}") from None
