"""A config, resolved: its populations built, its functions found, its overrides applied."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from glorenz.cluster.settings import ClusterSettings, SchedulerSettings, settings_class
from glorenz.errors import InputError, shorten, suggest
from glorenz.study.config import StudySettings
from glorenz.study.populations.base import Population
from glorenz.study.populations.parser import PopulationParser
from glorenz.study.usercode import UserFunction, user_function
from glorenz.userinput.settings import overridden, validate
from glorenz.userinput.yamlfile import Document, read_yaml

Config: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]


class Scenario(NamedTuple):
    name: str
    x: Population
    y: Population
    baseline: str | None


@dataclass(frozen=True)
class Study:
    """All that a run needs to know. Its cells run through the sizes within each scenario."""

    name: str
    output: Path
    folder: Path  # where the files that the config names are found
    settings: StudySettings
    scenarios: list[Scenario]
    functions: dict[str, UserFunction]

    @property
    def methods(self) -> list[str]:
        return [method.name for method in self.settings.methods]

    @property
    def size_labels(self) -> list[str]:
        return [f"{n1}x{n2}" for n1, n2 in self.settings.sizes]

    def cell_name(self, cell: int) -> str:
        scenario, size = divmod(cell, len(self.settings.sizes))
        return f"scenario {self.scenarios[scenario].name!r}, n = {self.size_labels[size]}"

    def resolved_config(self) -> dict[str, Any]:
        """The config with every default filled in, less where it ran and where it was written."""
        methods = [
            {"name": name, "function": self.functions[name].reference}
            if name in self.functions
            else name
            for name in self.methods
        ]
        scenarios = {
            s.name: {"x": s.x.label, "y": s.y.label}
            | ({"baseline": s.baseline} if s.baseline else {})
            for s in self.scenarios
        }
        plain = self.settings.model_dump(exclude={"output", "cluster", "methods", "scenarios"})
        return plain | {"name": self.name, "methods": methods, "scenarios": scenarios}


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
        document, folder, stem = Document(config, "config"), Path(), "study"
    elif isinstance(config, str | os.PathLike):
        path = Path(config).expanduser()
        document, folder, stem = read_yaml(path), path.parent, path.stem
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
    name = settings.name or stem
    default = Path("results") / (re.sub(r"[^\w.+=@ -]", "_", name)[:100] + ".zarr")
    if "://" in (settings.output or ""):
        raise document.error(("output",), "must be a folder on a file system, not a URL.")
    return Study(
        name,
        Path(settings.output or default).expanduser(),
        folder,
        settings,
        _scenarios(settings, document, folder),
        _functions(settings, document, folder),
    )


def _cluster(base: ClusterSettings, workers: int | None, scheduler: str | None) -> Any:
    """The `cluster:` block that these options call for, or None for the config's own."""
    if scheduler is not None and workers is not None:
        raise InputError("--workers does not go with --scheduler, which has workers of its own.")
    kept = base.model_dump(exclude_unset=True)
    if scheduler is not None:
        is_file = scheduler.endswith(".json") or Path(scheduler).is_file()
        place: dict[str, str | None] = {"address": None, "scheduler_file": None}
        place |= (
            {"scheduler_file": str(Path(scheduler).resolve())}
            if is_file
            else {"address": scheduler}
        )
        return (kept if isinstance(base, SchedulerSettings) else {}) | place
    if workers is None:
        return None
    kept.pop("jobs", None)
    return ({} if isinstance(base, SchedulerSettings) else kept) | {"workers": workers}


def _scenarios(settings: StudySettings, document: Document, folder: Path) -> list[Scenario]:
    parser, scenarios = PopulationParser(folder), []
    for name, scenario in settings.scenarios.items():
        populations = []
        for side in "xy":
            try:
                populations.append(parser.parse(getattr(scenario, side)))
            except InputError as error:
                raise document.error(("scenarios", name, side), str(error)) from None
        baseline = scenario.baseline
        if baseline is None and "baseline" in scenario.model_fields_set:  # YAML's bare word null
            baseline = next((n for n in settings.scenarios if n.lower() == "null"), None)
        if baseline is not None and baseline not in settings.scenarios:
            hint = suggest(baseline, settings.scenarios)
            problem = f"there is no scenario {shorten(baseline)}. {hint}"
            raise document.error(("scenarios", name, "baseline"), problem)
        scenarios.append(Scenario(name, populations[0], populations[1], baseline))
    return scenarios


def _functions(
    settings: StudySettings, document: Document, folder: Path
) -> dict[str, UserFunction]:
    functions = {}
    for i, method in enumerate(settings.methods):
        if method.function is not None:
            try:
                functions[method.name] = user_function(
                    method.function, folder, ("x", "y", "t", "rng"), {}
                )
            except InputError as error:
                raise document.error(("methods", i), str(error)) from None
    return functions
