"""Choosing part of a table of results by its labels, as `--where`, `--alpha` and `--current` do."""

import dataclasses
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.errors import InputError, shorten, suggest
from glorenz.results.options import SWEEP, parameter_column, swept_methods
from glorenz.store.reading import StorePath, table_of
from glorenz.store.table import ABSENT, ResultTable
from glorenz.study.parameters import as_meant, member_name, split_name
from glorenz.summaries.bins import nearest_edges
from glorenz.userinput.settings import plain_key

Results: TypeAlias = StorePath | xr.Dataset
Where: TypeAlias = Mapping[str, Any] | Iterable[str] | str | None

_KEYS = ("scenario", "n", "n1", "n2", "t", "method", "measure", "confidence", "alpha")
_SAME_AS = {
    "test": "method",
    "curve_test": "method",
    "sweep": "scenario",
    "true_value": "true_difference",
}


@dataclass(frozen=True)
class Selection:
    """The chosen positions among a table's labels."""

    table: ResultTable
    positions: dict[str, Integers]  # by the part of the key
    alphas: list[float] | None = None  # None if the user named none
    # By key, the labels that the user named, in the user's order.
    named: dict[str, list[Any]] = dataclasses.field(default_factory=dict)
    is_current: bool = False  # it has only what the latest config asks for

    def narrowed(self, **positions: Integers) -> "Selection":
        return dataclasses.replace(self, positions=self.positions | positions)

    def names(self, method: int) -> bool:
        """Whether the user has given this method's label, and not only a name that leads to it."""
        label, shown_as, *_ = self.table.standings[method]
        return not {label, shown_as}.isdisjoint(self.named.get("method", ()))

    @cached_property
    def superseded(self) -> list[int]:
        """The chosen methods whose code or options have been edited since, less any named."""
        edited = (i for i in self.positions["method"] if self.table.standings[i].is_superseded)
        return [i for i in edited if not self.names(i)]

    def methods(self, kind: str) -> list[int]:
        """Those of a kind of summary that it shows."""
        methods, has_t = self.table.labels.methods, len(self.positions["t"]) > 0
        return [
            i
            for i in self.positions["method"]
            if methods[i].kind == kind and (methods[i].is_whole or has_t)
            if i not in self.superseded
        ]

    def label_of(self, method: int) -> str:
        """An earlier revision stands in under its successor's label, unless it is named itself."""
        label, shown_as, *_ = self.table.standings[method]
        return label if label in self.named.get("method", ()) else shown_as

    def rows(self, kind: str) -> Integers:
        """The results of a kind that it shows, cell by cell. A config has asked for each."""
        table, keys = self.table, self.table.keys
        is_shown = table.is_asked if self.is_current else table.is_asked | table.is_started
        is_shown &= np.isin(keys.method, self.methods(kind))
        is_shown &= np.isin(keys.scenario, self.positions["scenario"])
        is_shown &= np.isin(keys.n, self.positions["n"])
        is_shown &= np.isin(keys.t, [*self.positions["t"], ABSENT])
        rows = self._in_one_revision(np.flatnonzero(is_shown))
        return rows[np.lexsort([keys.n[rows], keys.scenario[rows]])]

    def _in_one_revision(self, rows: Integers) -> Integers:
        """Of each result, the latest revision that is complete, or else the latest."""
        table = self.table
        if all(standing.label == standing.shown_as for standing in table.standings):
            return rows
        labels = np.array([self.label_of(i) for i in range(len(table.standings))])
        scenario, n, t, method = (key[rows] for key in table.keys)
        key = {"scenario": scenario, "n": n, "t": t, "label": labels[method]}
        key["confidence"] = table.of_methods("confidence")[method]
        rank = {
            "is_done": (table.is_started & table.is_complete)[rows],
            "revision": table.of_methods("revision")[method],
        }
        ranked = pd.DataFrame(key | rank).sort_values(list(rank))
        best = ranked.drop_duplicates(list(key), keep="last")
        return rows[np.sort(best.index)]

    @property
    def levels(self) -> list[float]:
        """Those that the user named, or else those of the configs."""
        stored = self.table.labels.alphas.tolist()
        current = [alpha for alpha in stored if alpha in self.table.config["alpha"]]
        return self.alphas or (current if self.is_current and current else stored)

    @property
    def usual_alpha(self) -> float:
        """The level to show where there is room for one: the nearest to 0.05."""
        return min(self.levels, key=lambda alpha: abs(alpha - 0.05))

    @cached_property
    def all_scenarios(self) -> pd.DataFrame:
        """The table's, with each parameter under the name of its column in a query."""
        labels = self.table.labels
        return labels.scenarios.rename(columns={p: parameter_column(p) for p in labels.parameters})

    @property
    def parameters(self) -> list[str]:
        """The columns of the store's swept parameters."""
        return list(map(parameter_column, self.table.labels.parameters))

    @cached_property
    def swept_methods(self) -> pd.DataFrame:
        return swept_methods(self.table)

    @property
    def options(self) -> list[str]:
        """The names of the methods' swept options."""
        return _options(self.swept_methods)

    def coordinate(self, name: str) -> tuple[str, list[Any]]:
        """The part of the key that a label like `n1` belongs to, and its value at each position."""
        labels = self.table.labels
        if name == "t":
            return "t", labels.t.tolist()
        if name == "method":
            return "method", [standing.label for standing in self.table.standings]
        if name in ("measure", "confidence"):
            return "method", [getattr(method, name) for method in labels.methods]
        if name in labels.sizes:
            return "n", labels.sizes[name].tolist()
        return "scenario", self.all_scenarios[name].tolist()

    def labels(self, name: str) -> list[Any]:
        """The selected values of a coordinate."""
        part, values = self.coordinate(name)
        return [values[i] for i in self.positions[part]]


def select(
    results: Results | ResultTable,
    where: Where = None,
    alpha: Any = None,
    *,
    current: bool = False,
    holder: str = "store",
    is_any_level: bool = False,
) -> Selection:
    """Check `where` and `alpha` against a store or a cube. Messages call it the `holder`.

    A level must be an edge of the histogram, unless `is_any_level`.
    """
    table = table_of(results)
    counts = {part: len(labels) for part, labels in table.labels.identities.items()}
    whole = Selection(table, {part: np.arange(count) for part, count in counts.items()})
    if current:
        whole = _current(whole)
        holder = "latest config"
    wanted = _parse(where, whole)
    levels = wanted.pop("alpha", [])
    if alpha is not None:
        levels += _values(alpha, [])
    wants_whole_curve = "all" in wanted.get("t", [])  # as tables label the whole-curve tests
    if wants_whole_curve:
        wanted["t"] = [t for t in wanted["t"] if t != "all"]
    named = _named(whole, wanted, holder)
    positions = _positions(whole, named, wants_whole_curve)
    edges = None if is_any_level else table.labels.edges
    alphas = sorted({_level(edges, level) for level in levels}) or None
    methods = (table.labels.methods[i] for i in positions["method"])
    if not any(method.is_whole or len(positions["t"]) for method in methods):
        raise InputError("t=all selects the whole-curve tests, and none is stored or selected.")
    return Selection(table, positions, alphas, named, current)


def _current(whole: Selection) -> Selection:
    """The labels of the results that the latest config asks for."""
    table = whole.table
    is_latest = [not (each.is_superseded or each.is_on_earlier_grid) for each in table.standings]
    is_current = table.is_asked & np.array(is_latest, bool)[table.keys.method]
    if not is_current.any():
        raise InputError("The store has nothing that its latest config asks for. Drop --current.")
    positions = {part: np.unique(key[is_current]) for part, key in table.keys._asdict().items()}
    # A study of whole curves has values of t too, although no result stands at one.
    of_config = np.flatnonzero(np.isin(table.labels.t, table.config.get("t", [])))
    positions["t"] = np.union1d(positions["t"][positions["t"] != ABSENT], of_config)
    return Selection(table, positions, is_current=True)


def _named(whole: Selection, wanted: dict[str, list[Any]], holder: str) -> dict[str, list[Any]]:
    """By key, the labels that the typed values stand for."""
    if "scenario" in wanted:
        wanted["scenario"] = [_as_named(whole.table, name) for name in wanted["scenario"]]
    named = {
        key: _matching(key, values, _choices(whole, key), holder) for key, values in wanted.items()
    }
    if len(whole.swept_methods) and named.keys() & {"method", *whole.options}:
        named["method"] = _chosen_methods(whole.swept_methods, named)
    if "scenario" in named:  # a sweep's name stands for its members
        names, sweeps = (whole.all_scenarios[key].to_numpy() for key in ("scenario", "sweep"))
        named["scenario"] = [
            member
            for name in named["scenario"]
            for member in names[(names == name) | (sweeps == name)]
        ]
    return named


def _options(swept: pd.DataFrame) -> list[str]:
    return [name for name in swept.columns if name != SWEEP]


def _chosen_methods(swept: pd.DataFrame, named: dict[str, list[Any]]) -> list[str]:
    """A swept method's name stands for its members, and an option's values narrow those down."""
    methods = list(swept.index) if "method" not in named else []
    for name in named.get("method", ()):
        methods += [name, *swept.index[swept[SWEEP] == name]]
    for option in named.keys() & set(_options(swept)):
        with_value = swept.index[swept[option].isin(named[option])]
        methods = [name for name in methods if name in with_value]
    if not methods:
        raise InputError(f"No methods match all of that. {suggest('', swept.index)}")
    return list(dict.fromkeys(methods))


def _as_named(table: ResultTable, typed: Any) -> Any:
    """A scenario's name with each value as it was meant, like 0 for 5.55111512312578e-17."""
    scenarios = table.labels.scenarios
    sweep, values = split_name(str(typed))
    is_stored = (scenarios["scenario"] == str(typed)).any()
    if not values or is_stored or values.keys() - table.labels.parameters:
        return typed
    largest = {name: scenarios[name].fillna(0).abs().max() for name in values}
    return member_name(sweep, {name: as_meant(v, largest[name]) for name, v in values.items()})


def _positions(
    whole: Selection, named: dict[str, list[Any]], wants_whole_curve: bool
) -> dict[str, Integers]:
    """Where the named labels stand."""
    positions = dict(whole.positions)
    if "method" in named:
        positions["method"] = positions["method"][_is_named(whole, set(named["method"]))]
    for key in named.keys() - {"method", *whole.options}:
        part, labels = whole.coordinate(key)
        wanted = set(named[key])
        if key == "confidence":  # it chooses among the intervals, and leaves the other methods
            wanted.add(0)
        positions[part] = np.array([i for i in positions[part] if labels[i] in wanted], int)
    for part, plural in ("n", "sizes"), ("scenario", "scenarios"), ("method", "methods"):
        if not len(positions[part]):
            raise InputError(f"No {plural} match all of that. {suggest('', whole.labels(part))}")
    if "t" in named and not wants_whole_curve and not named.keys() & {"method", "measure"}:
        methods = [whole.table.labels.methods[i] for i in positions["method"]]
        with_t = {method.kind for method in methods if not method.is_whole}
        is_kept = [not (method.is_whole and method.kind in with_t) for method in methods]
        positions["method"] = positions["method"][is_kept]
    return positions


def _is_named(whole: Selection, names: set[str]) -> Booleans:
    """A name also stands for a method's earlier versions, and a test's for its contrasts."""
    is_named = []
    for i in whole.positions["method"]:
        method, standing = whole.table.labels.methods[i], whole.table.standings[i]
        own = {standing.label, standing.shown_as, method.first, method.second}
        if standing.is_superseded:
            own.add(method.name)
        is_named.append(not own.isdisjoint(names))
    return np.array(is_named, bool)


def _choices(whole: Selection, key: str) -> list[Any]:
    swept = whole.swept_methods
    if key == "alpha":
        return []
    if key in whole.options:
        labels = swept[key].tolist()
    elif key == "method":
        labels = [*swept.get(SWEEP, ()), *whole.labels(key)]
    elif key == "confidence":
        labels = sorted(filter(None, whole.labels(key)))
    elif key == "scenario":
        labels = [*whole.labels("sweep"), *whole.labels(key)]
    else:
        labels = whole.labels(key)
    # A scenario outside a sweep has the sweep "", and NaN (unequal to itself) for its parameters.
    return [label for label in dict.fromkeys(labels) if label != "" and label == label]


def _parse(where: Where, whole: Selection) -> dict[str, list[Any]]:
    """A key given twice takes the values of both."""
    if isinstance(where, Mapping):
        pairs = list(where.items())
    else:
        texts = [where] if isinstance(where, str) else list(where or ())
        if malformed := [text for text in texts if "=" not in text]:
            raise InputError(
                f"Cannot read --where {shorten(malformed[0])}. Write it like t=0.1,0.5."
            )
        pairs = [text.partition("=")[::2] for text in texts]
    wanted: dict[str, list[Any]] = {}
    for typed, value in pairs:
        key = checked_key(typed, [*_KEYS, *whole.parameters, *whole.options], "select by")
        labels = [str(label) for label in _choices(whole, key)]
        wanted.setdefault(key, []).extend(_values(value, labels))
    return wanted


def checked_key(typed: str, keys: list[str], action: str) -> str:
    """The one of `keys` that the user means, in any letter case. A swept value comes first."""
    known = {key.lower(): key for key in keys}
    name = plain_key(typed)
    for candidate in parameter_column(name), name, _SAME_AS.get(name):
        if candidate in known:
            return known[candidate]
    raise InputError(f"Cannot {action} {shorten(typed)}. {suggest(name, keys)}")


def typed_keys(typed: Iterable[str] | str | None) -> list[str]:
    """From a user's list, or from text with commas."""
    return typed.split(",") if isinstance(typed, str) else list(map(str, typed or ()))


def _values(value: Any, labels: list[str]) -> list[Any]:
    """Text is split at its commas, except those within a label."""
    if not isinstance(value, str):
        values = np.ravel(np.array(value, dtype=object)).tolist()
        if not values:
            raise InputError("An empty list selects nothing. Name a label, or leave the key out.")
        return values
    with_commas = sorted((label for label in labels if "," in label), key=len, reverse=True)
    options = "|".join([*map(re.escape, with_commas), "[^,]*"])
    return re.findall(rf"(?:^|,)({options})(?=,|$)", value, re.DOTALL)


def _matching(key: str, values: list[Any], labels: list[Any], holder: str) -> list[Any]:
    """The labels that `values` name, in the order of `values`."""
    if values and not labels:
        raise InputError(f"The {holder} has no values of {key}. Leave it out of the selection.")
    is_text = all(isinstance(label, str) for label in labels)
    known = {label if is_text else f"{label:.15g}": label for label in labels}
    found = []
    for value in values:
        text = str(value) if is_text else f"{_number(key, value):.15g}"
        if not is_text and text not in known:
            text = f"{as_meant(float(text), max(map(abs, labels))):.15g}"
        similar = (known[name] for name in known if name.casefold() == text.strip().casefold())
        matches = [known[text]] if text in known else list(similar)
        if not matches:
            hint = suggest(text, known) if is_text else f"Choose from: {', '.join(known)}."
            raise InputError(f"The {holder} has no {key} {shorten(text)}. {hint}")
        found += matches
    return list(dict.fromkeys(found))


def _number(key: str, value: Any) -> float:
    try:
        return float(f"{float(value):.15g}")
    except (TypeError, ValueError):
        raise InputError(f"{key} must be a number, not {shorten(value)}.") from None


def _level(edges: Floats | None, value: Any) -> float:
    alpha = _number("alpha", value)
    if not 0 < alpha < 1:
        raise InputError(f"alpha must lie between 0 and 1, like 0.05; got {alpha:g}.")
    if edges is not None and alpha not in edges:
        raise InputError(
            f"The stored p-values are not counted at the level {alpha:g}. "
            f"{nearest_edges(edges, alpha)}"
        )
    return alpha
