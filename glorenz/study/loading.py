"""From a config to a `Study`: its populations built, its functions found, its overrides applied."""

import os
import re
import shlex
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from glorenz.arrays import Floats
from glorenz.cluster.settings import (
    ClusterSettings,
    LocalSettings,
    SchedulerSettings,
    settings_class,
)
from glorenz.errors import InputError, shorten, suggest
from glorenz.inference.measures import curve_named
from glorenz.study.config import METHOD_LISTS, StudySettings, check_limits, settings_for
from glorenz.study.methods import Context, check_fit
from glorenz.study.parameters import member_name
from glorenz.study.procedures import BETWEEN_TWO, Column, Procedure, procedures_of
from glorenz.study.scenarios import Scenario, build_scenarios, with_null_identities
from glorenz.study.sizes import Sizes, size_entry, size_label
from glorenz.study.truth import Truth
from glorenz.summaries import SUMMARIES
from glorenz.urls import is_url, local_path
from glorenz.userinput.settings import overridden, plain_key, validate
from glorenz.userinput.yamlfile import Document, Location, read_yaml

Config: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]

Procedures: TypeAlias = dict[Location, list[Procedure]]  # by the place of their entry


class Part(NamedTuple):
    """One of the shares into which `--part` divides a study's cells."""

    number: int  # from 1
    of: int

    def __str__(self) -> str:
        return f"{self.number} of {self.of}"


@dataclass(frozen=True)
class Study:
    """All that a run needs to know. Its cells run through the sizes within each scenario."""

    name: str
    output: Path
    source: Path | None  # the config's file
    settings: StudySettings  # its `sizes` are those of all scenarios together
    usual_sizes: list[Sizes]  # of the scenarios that have none of their own
    scenarios: list[Scenario]
    columns: list[Column]
    truth: Truth
    config: dict[str, Any]  # with every default filled in, less where it ran and was written
    only: Mapping[int, tuple[int, ...]] | None = None  # the cells to run, and their columns
    # The cells to which a run is limited. Unlike with `only`, the store still asks for the others.
    chosen: frozenset[int] | None = None
    part: Part | None = None

    @property
    def folder(self) -> Path:
        """Where the files that the config names are found."""
        return self.source.parent if self.source else Path()

    @property
    def procedures(self) -> list[Procedure]:
        return procedures_of(self.columns)

    @property
    def null_values(self) -> dict[Procedure, Floats]:
        """For each test of one sample that takes them, by scenario and point."""
        return {p: self.truth.null_values(p) for p in self.procedures if p.takes_null_value}

    @property
    def has_own_code(self) -> bool:
        """Whether workers call any: a method or a sampler."""
        populations = (p for s in self.scenarios for p in (s.x, s.y, *(s.design.weights or ())))
        has_sampler = any(not population.is_known for population in populations)
        return has_sampler or any(procedure.own for procedure in self.procedures)

    @property
    def size_labels(self) -> list[str]:
        return [size_label(sizes) for sizes in self.settings.sizes]

    @property
    def cell_count(self) -> int:
        """Every scenario at every size, whether or not it asks for that size."""
        return len(self.scenarios) * len(self.settings.sizes)

    def cell_sizes(self, cell: int) -> Sizes:
        return self.settings.sizes[cell % len(self.settings.sizes)]

    def columns_of(self, cell: int) -> tuple[int, ...]:
        """The columns to compute. A cell has none if its scenario does not ask for its sizes."""
        if self.only is not None:
            return self.only.get(cell, ())
        scenario, size = divmod(cell, len(self.settings.sizes))
        is_asked = self.settings.sizes[size] in self._asked_sizes[scenario]
        return tuple(range(len(self.columns))) if is_asked else ()

    @cached_property
    def _asked_sizes(self) -> list[frozenset[Sizes]]:
        usual = frozenset(self.usual_sizes)
        return [frozenset(scenario.sizes) or usual for scenario in self.scenarios]

    def sizes_of(self, scenario: Scenario) -> Sequence[Sizes]:
        return scenario.sizes or self.usual_sizes

    def cell_labels(self, cell: int) -> tuple[str, str]:
        scenario, size = divmod(cell, len(self.settings.sizes))
        return self.scenarios[scenario].name, size_label(self.settings.sizes[size])

    def replications_of(self, cell: int) -> int:
        scenario, n = self.cell_labels(cell)
        return self.settings.cell_replications.get(scenario, {}).get(n, self.settings.replications)

    def replay_command(
        self, scenario: str, n: str, replication: int, *, isolated: bool = False
    ) -> str:
        """The command line is always `isolated`."""
        if self.source is None:
            more = ", isolated=True" if isolated else ""
            return f"glorenz.replay(config, {scenario=}, {n=}, {replication=}{more})"
        options = "--scenario", scenario, "--n", n, "--replication", str(replication)
        return shlex.join(["glorenz-sim", "replay", str(self.source), *options])


def load_study(
    config: Config,
    *,
    output: str | os.PathLike[str] | None = None,
    replications: int | float | str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    local: bool = False,
) -> Study:
    """Read and check a config file or dict. The keywords override it."""
    document, path = _read(config)
    if isinstance(document.data, Mapping):
        options = {"output": output, "replications": replications}
        given: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
        if replications is not None:  # the option is for every cell
            given["cell_replications"] = {}
        document = overridden(document, given)
    settings = validate(settings_for(document.data), document)
    cluster = _chosen_cluster(settings.cluster, workers, scheduler, local)
    settings = settings.model_copy(update={"cluster": cluster})
    _check_output(settings, document)
    _check_samples(settings, document)

    name = settings.name or (_as_text(path.stem) if path else "study")
    folder = path.parent if path else Path()
    scenarios = build_scenarios(settings.scenarios, document, folder)
    procedures = load_procedures(settings, document, folder)
    if any(each.takes_null_value for entry in procedures.values() for each in entry):
        scenarios = with_null_identities(scenarios)
    resolved = _resolved(settings, scenarios, procedures) | {"name": name}

    usual_sizes = settings.sizes
    all_sizes = _all_sizes(usual_sizes, scenarios, document)
    settings = settings.model_copy(update={"sizes": all_sizes})
    columns = build_columns(settings, [p for entry in procedures.values() for p in entry], document)
    check_designs(settings, usual_sizes, scenarios, procedures, document)
    _check_cells(settings, usual_sizes, scenarios, document)

    if settings.output:
        store = Path(_file_name(settings.output)).expanduser()
    else:
        store = _default_store(name)
    truth = truth_of(scenarios, settings)
    return Study(name, store, path, settings, usual_sizes, scenarios, columns, truth, resolved)


def _read(config: Config) -> tuple[Document, Path | None]:
    """The config's content, and its file if it has one."""
    if isinstance(config, Mapping):
        document, path = Document(config, "config"), None
    elif isinstance(config, str | os.PathLike):
        path = local_path(config, "A config")
        document = read_yaml(path)
    else:
        raise InputError(f"config must be a path or a dict, not {shorten(config)}.")
    keys = document.data if isinstance(document.data, Mapping) else ()
    if "value" in keys and "scenarios" not in keys:
        raise document.error((), "this is a recipe. Run it with `glorenz compare`.")
    return document, path


def _check_output(settings: StudySettings, document: Document) -> None:
    if "://" in (settings.output or "") or is_url(settings.output):
        raise document.error(
            ("output",),
            "must be a folder on a file system, not a URL. Run into a folder, and then copy the "
            "store there with `glorenz-sim export STORE URL`.",
        )


def _check_samples(settings: StudySettings, document: Document) -> None:
    """Either every scenario has a y, or none has."""
    lacking = [key for key, entry in settings.scenarios.items() if entry.y is None]
    if lacking and settings.samples == 2:
        problem = "this is required, as other scenarios have a `y`. Add it, or split the study."
        raise document.error(("scenarios", lacking[0], "y"), problem)


def _check_cells(
    settings: StudySettings, usual: list[Sizes], scenarios: list[Scenario], document: Document
) -> None:
    """`cell_replications` may name only cells that the study has, and only lower their number."""
    sizes = {scenario.name: scenario.sizes or usual for scenario in scenarios}
    for name, by_size in settings.cell_replications.items():
        if name not in sizes:
            problem = f"there is no such scenario. {suggest(name, sizes)}"
            raise document.error(("cell_replications", name), problem)
        labels = dict.fromkeys(map(size_label, sizes[name]))
        if unknown := [n for n in by_size if n not in labels]:
            problem = f"it has no sizes {shorten(unknown[0])}. {suggest(unknown[0], labels)}"
            raise document.error(("cell_replications", name), problem)
        if max(by_size.values(), default=0) > settings.replications:
            problem = "a cell cannot have more than `replications`. Raise that."
            raise document.error(("cell_replications", name), problem)


def _all_sizes(usual: list[Sizes], scenarios: list[Scenario], document: Document) -> list[Sizes]:
    """The sizes that some scenario asks for."""
    own = [sizes for scenario in scenarios for sizes in scenario.sizes]
    if all(scenario.sizes for scenario in scenarios):
        return list(dict.fromkeys(own))
    if not usual:
        raise document.error(("sizes",), "this is required, unless each scenario has its own.")
    return list(dict.fromkeys([*usual, *own]))


def truth_of(scenarios: list[Scenario], settings: StudySettings) -> Truth:
    positions = {scenario.name: i for i, scenario in enumerate(scenarios)}
    baselines = [positions.get(s.baseline or "", i) for i, s in enumerate(scenarios)]
    pairs = [(scenario.x, scenario.y) for scenario in scenarios]
    return Truth(pairs, np.array(settings.t), curve_named(settings.curve), baselines)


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
    return Path("results") / _file_name(f"{safe_name}.zarr")


def _as_text(file_name: str) -> str:
    """Where the locale cannot decode a file's name, it is read as UTF-8."""
    return file_name.encode(errors="surrogateescape").decode(errors="replace")


def _file_name(text: str) -> str:
    """Where the locale cannot encode a name, it gets the bytes that it has under UTF-8."""
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        return os.fsdecode(text.encode(errors="surrogateescape"))
    return text


def _chosen_cluster(
    base: ClusterSettings, workers: int | None, scheduler: str | None, local: bool
) -> ClusterSettings:
    """The config's cluster, as these options change it."""
    if local:
        if scheduler is not None:
            raise InputError("--local does not go with --scheduler. Give one of them.")
        base = LocalSettings()
    block = _cluster_block(base, workers, scheduler)
    if block is None:
        return base
    return validate(settings_class(block), Document(block, "option"))


def _cluster_block(base: ClusterSettings, workers: int | None, scheduler: str | None) -> Any:
    """The `cluster:` block that these options call for, or None for the config's own."""
    if scheduler is not None and workers is not None:
        raise InputError("--workers does not go with --scheduler, which has workers of its own.")
    kept = base.model_dump(exclude_unset=True)
    if scheduler is not None:
        is_file = scheduler.endswith(".json") or Path(scheduler).is_file()
        place: dict[str, str | None] = {"address": None, "scheduler_file": None}
        if is_file:
            place["scheduler_file"] = str(local_path(scheduler, "A scheduler's file").resolve())
        else:
            place["address"] = scheduler
        return (kept if isinstance(base, SchedulerSettings) else {}) | place
    if workers is None:
        return None
    kept.pop("jobs", None)
    return ({} if isinstance(base, SchedulerSettings) else kept) | {"workers": workers}


def _resolved(
    settings: StudySettings, scenarios: list[Scenario], procedures: Procedures
) -> dict[str, Any]:
    """The config with its defaults filled in, less the keys that the study has no use for."""
    config = settings.model_dump(exclude={"output", "cluster", "scenarios", "methods"})
    config["sizes"] = [size_entry(sizes) for sizes in settings.sizes]
    for key in METHOD_LISTS:
        entries = enumerate(getattr(settings, key))
        config[key] = [entry.resolved(procedures[key, i][0]) for i, entry in entries]
    config["confidence"] = settings.stated_confidence
    if not settings.intervals:
        del config["intervals"], config["confidence"]
    for key in "cell_replications", "t", "sizes", "contrasts", "estimators", "keep":
        if not config[key]:
            del config[key]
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


def load_procedures(settings: StudySettings, document: Document, folder: Path) -> Procedures:
    curve, is_one_sample = curve_named(settings.curve), settings.samples == 1
    context = Context(folder, curve, bool(settings.t), is_one_sample, settings.confidence)
    procedures: Procedures = {}
    names = set()
    for key in METHOD_LISTS:
        for i, entry in enumerate(getattr(settings, key)):
            try:
                procedures[key, i] = entry.procedures(context)
            except InputError as error:
                raise document.error((key, i), str(error)) from None
            for procedure in procedures[key, i]:
                identity = procedure.kind, procedure.name, procedure.confidence
                if identity in names:
                    problem = "is listed twice. Keep one, or give one another `name`."
                    raise document.error((key, i), f"{shorten(procedure.name)} {problem}")
                names.add(identity)
                if procedure.needs_t and not settings.t:
                    raise document.error(("t",), _why_t_is_needed(procedure))
    return procedures


def _why_t_is_needed(procedure: Procedure) -> str:
    problem = f"this is required, as {procedure.name!r} works at values of t. Add it"
    if procedure.own and (procedure.takes_null_value or procedure.kind != "test"):
        return f"{problem}, or say with `measure` which one number that {procedure.kind} is for."
    return f"{problem}, like `t: [0.2, 0.5, 0.8]` or `t: {{step: 0.1}}`."


def build_columns(
    settings: StudySettings, procedures: list[Procedure], document: Document
) -> list[Column]:
    """One for each summary of each procedure, for each band as a whole, and for each contrast."""
    columns = []
    for summary in SUMMARIES.values():
        if most := summary.most_replications(settings):
            limit = most if most < settings.replications else Column.limit
            of_its_kind = (p for p in procedures if p.kind == summary.of)
            columns += [Column(summary.kind, p.name, p.is_whole, (p,), limit) for p in of_its_kind]
    bands = (p for p in procedures if p.is_band)
    columns += [Column(band.kind, band.name, True, (band,)) for band in bands]
    tests = {p.name: p for p in procedures if p.kind == "test"}
    typed = {_typed_name(p): p for p in tests.values()} | tests
    known = {plain_key(name): p for name, p in typed.items()} | typed
    contrasts: dict[str, Column] = {}
    for i, names in enumerate(settings.contrasts):
        unlisted = [name for name in names if name not in known and plain_key(name) not in known]
        if unlisted:
            problem = f"{shorten(unlisted[0])} is not under `methods` or `curve_methods`. Add it."
            raise document.error(("contrasts", i), f"{problem} {suggest(unlisted[0], tests)}")
        first, second = (known.get(name) or known[plain_key(name)] for name in names)
        name = first.name + BETWEEN_TWO + second.name
        if first is second or name in contrasts:
            raise document.error(("contrasts", i), "name two different tests, and each pair once.")
        is_whole = first.is_whole and second.is_whole
        contrasts[name] = Column("contrast", name, is_whole, (first, second))
    columns += contrasts.values()
    keep = min(settings.keep, settings.replications)
    try:
        check_limits(settings.cells, len(settings.t), columns, keep)
    except ValueError as error:
        raise document.error((), str(error)) from None
    return columns


def _typed_name(procedure: Procedure) -> str:
    """Its name with the values of swept secrets, which its own name masks."""
    if procedure.own is None or not procedure.swept:
        return procedure.name
    values = {option: procedure.own.options[option] for option in procedure.swept}
    return member_name(procedure.sweep, values)


def check_designs(
    settings: StudySettings,
    usual_sizes: list[Sizes],
    scenarios: list[Scenario],
    procedures: Procedures,
    document: Document,
) -> None:
    """Refuse sizes and procedures that do not fit a scenario's design."""
    # Of the scenarios that share a design and sizes, only the first needs checking.
    unlike = {(s.design.in_words("identity"), s.sizes): s for s in reversed(scenarios)}
    for scenario in unlike.values():
        design, sizes = scenario.design, scenario.sizes or usual_sizes
        for n1, n2 in sizes:
            if problem := design.obstacle(n1, n2):
                raise document.error(("scenarios", scenario.sweep or scenario.name), problem)
        which = f"in scenario {scenario.name!r}, " if design.in_words() else ""
        for location, of_entry in procedures.items():
            try:
                for procedure in of_entry:
                    check_fit(procedure, design, sizes[0])
            except InputError as error:
                raise document.error(location, f"{which}{error}") from None
