"""Rows as tables and plots see them: by factors, each with ordered levels and display names."""

import copy
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from glorenz.errors import InputError, shorten, suggest
from glorenz.output.greek import GREEK, with_letters
from glorenz.output.mathematics import stand_in
from glorenz.output.tables import T_HEADER, Typeset, joined, number
from glorenz.output.words import in_series
from glorenz.results.earlier import OUTDATED
from glorenz.results.options import SWEEP
from glorenz.results.queries import chosen_summary, result_rows
from glorenz.results.selection import Selection, checked_key, typed_keys
from glorenz.results.sweeps import (
    UNNAMED,
    Sweep,
    descriptions,
    named_sweeps,
    readable,
    unnamed_sweeps,
)
from glorenz.study.measures import CURVE_NAMES
from glorenz.study.parameters import member_name
from glorenz.userinput.settings import plain_key

Labels: TypeAlias = Mapping[str, str] | Iterable[str] | str | None

Factors: TypeAlias = Sequence[str] | str | None

N_HEADER = Typeset("(n1, n2)", "$(n_1, n_2)$")
WHOLE_CURVE = "whole curve"
WHOLE_BAND = " (whole)"
_LEAST_SWEEP = 4  # fewer scenarios that differ in one number are rarely meant as a sweep


def display_names(labels: Labels, selection: Selection) -> dict[str, str]:
    """The checked `labels`, from a dict or from texts like "adf=ADF"."""
    if not labels:
        return {}
    sources = "sweep", "scenario", "method"
    known = [label for name in sources for label in selection.coordinate(name)[1] if label]
    known += [*selection.swept_methods.get(SWEEP, ()), *selection.options]
    known = list(dict.fromkeys([*selection.parameters, *known, "n", "t", "method", UNNAMED]))
    if not isinstance(labels, Mapping):
        texts = [labels] if isinstance(labels, str) else labels
        labels = dict(_split(text, known) for text in texts)
    folded = {name.casefold(): name for name in known}
    names = {}
    for typed, shown in labels.items():
        name = typed if typed in known else folded.get(typed.strip().casefold())
        if name is None:
            raise InputError(
                f"Nothing in the store is called {shorten(typed)}. {suggest(typed, known)}"
            )
        names[name] = str(shown)
    return names


def typeset_names(labels: Labels, math_labels: Labels, selection: Selection) -> dict[str, str]:
    """The `display_names` for a figure or for LaTeX, where a formula comes before a plain label."""
    names = display_names(labels, selection)
    for name, formula in display_names(math_labels, selection).items():
        try:
            names[name] = stand_in(formula)
        except InputError as error:
            raise InputError(f"In the --math-label of {shorten(name)}, {error}") from None
    return names


def _split(text: str, known: list[str]) -> tuple[str, str]:
    """A name may itself hold an equals sign, as a sweep's members do."""
    if "=" not in text:
        raise InputError(f"Cannot read the label {shorten(text)}. Write it like adf=ADF.")
    starts = [name for name in known if text.startswith(f"{name}=")]
    name = max(starts, key=len, default=text.partition("=")[0])
    return name, text[len(name) + 1 :].strip()


def check_apart(down: list[str] | None, across: list[str] | None) -> None:
    """The rows and the columns of a table or a plot can share no factor."""
    if twice := [factor for factor in down or () if factor in (across or ())]:
        raise InputError(f"{twice[0]} cannot run both down and across. Name it once.")


def _swept_members(selection: Selection) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Each member of a swept method: its name, the method's name, and its options' values."""
    for member, about in selection.swept_methods.to_dict("index").items():
        sweep = about.pop(SWEEP)
        values = {name: value for name, value in about.items() if pd.notna(value) and value != ""}
        yield member, sweep, values


class View:
    """The factors are scenario, sweep, each parameter, n, n1, n2, t, method and alpha.

    In `rows`, a scenario outside any sweep is a sweep of its own, and a contrast is a method.
    With `typeset`, names are for reading and not for typing again: mu is shown as its letter.
    """

    def __init__(
        self,
        selection: Selection,
        rows: pd.DataFrame,
        labels: Labels = None,
        *,
        least_sweep: int = _LEAST_SWEEP,
        typeset: bool = False,
    ) -> None:
        self._is_typeset = typeset
        self._letters = GREEK if typeset else {}
        self.selection, self.names = selection, display_names(labels, selection)
        self.is_lorenz = selection.table.attrs["curve"] == "lorenz"
        self.is_one_sample = selection.table.attrs["samples"] == 1
        scenarios = rows.drop_duplicates("scenario").set_index("scenario")
        scenarios = scenarios.assign(sweep=scenarios.get("sweep", ""), description=descriptions)
        self.parameters = [
            p for p in selection.parameters if p in rows and scenarios[p].notna().any()
        ]
        entries = selection.table.config["scenarios"]
        self.sweeps: dict[str, Sweep] = named_sweeps(scenarios, self.parameters, entries)
        self._scenarios = scenarios[["sweep", "description", *self.parameters]].to_dict("index")
        unnamed: dict[str, float] = {}
        for sweep in unnamed_sweeps(scenarios, least_sweep):
            self.sweeps[sweep.description] = sweep
            unnamed |= dict(zip(sweep.members, sweep.values or (), strict=True))
        sweep_of = {member: name for name, sweep in self.sweeps.items() for member in sweep.members}
        added = {"sweep": rows["scenario"].map({s: sweep_of.get(s, s) for s in self._scenarios})}
        if unnamed:
            self.parameters.append(UNNAMED)
            added[UNNAMED] = rows["scenario"].map(unnamed).astype(float)
        self.options: list[str] = []  # those that `by_options` has made factors
        self._name_swept_methods()
        self._orders: dict[str, pd.Index] = {}  # each factor's levels, once they are wanted
        self.rows = rows.assign(**added, method=self._methods(rows))

    def _methods(self, rows: pd.DataFrame) -> pd.Series:
        if "first" in rows:
            minus = Typeset(" − " if self._is_typeset else " - ", " $-$ ")
            for first, second in set(zip(rows["first"], rows["second"], strict=True)):
                shown = joined([self.name(first), minus, self.name(second)])
                self.names.setdefault(f"{first} - {second}", shown)
            methods = rows["first"] + " - " + rows["second"]
        else:
            methods = rows["method"]
        if "outdated" in rows:
            methods = self._marked(methods, rows["outdated"], OUTDATED)
        if "coverage" in rows:  # the same name also stands for a band at each t
            methods = self._marked(methods, rows["kind"] == "whole band", WHOLE_BAND)
        return methods

    def _marked(self, methods: pd.Series, is_marked: pd.Series, mark: str) -> pd.Series:
        for method in methods[is_marked].unique():
            self.names[method + mark] = joined([self.name(method), mark])
        return methods.mask(is_marked, methods + mark)

    def narrowed(self, rows: pd.DataFrame) -> "View":
        """The same view of only some of its rows."""
        view = copy.copy(self)
        view.rows = rows
        return view

    def by_options(self, *choices: Factors) -> "View":
        """The view in which each swept option that the user's `choices` name is a factor.

        Members of a swept method that differ only in those options then count as one method.
        """
        keys = {plain_key(name) for choice in choices for name in typed_keys(choice)}
        options = [name for name in self.selection.options if name.lower() in keys]
        if not options or SWEEP not in self.rows:
            return self
        view = copy.copy(self)
        view.options = options
        view.names = dict(self.names)
        view._orders = {}
        renamed: dict[str, str] = {}
        for member, sweep, values in _swept_members(self.selection):
            kept = {name: value for name, value in values.items() if name not in options}
            if len(kept) < len(values):
                name = member_name(sweep, kept)
                view.names[name] = self._with_options(sweep, kept)
                view.names[name + WHOLE_BAND] = view.names[name] + WHOLE_BAND
                renamed |= {member: name, member + WHOLE_BAND: name + WHOLE_BAND}
        levels = {name: self.rows[name].mask(self.rows[name] == "") for name in options}
        view.rows = self.rows.assign(method=self.rows["method"].replace(renamed), **levels)
        return view

    def _name_swept_methods(self) -> None:
        """A member is shown like "maxt, permutations = 99", unless it is to be typed again."""
        for member, sweep, values in _swept_members(self.selection):
            is_relabelled = any(name in self.names for name in (sweep, *values))
            if self._is_typeset or is_relabelled:
                self.names.setdefault(member, self._with_options(sweep, values))

    def _with_options(self, sweep: str, values: Mapping[str, Any]) -> str:
        settings = [f"{self.header(name)} = {self.cell(name, v)}" for name, v in values.items()]
        return ", ".join([self.name(sweep), *settings])

    def name(self, label: str) -> str:
        return self.names.get(label, label)

    def describe(self, name: str) -> str:
        """The populations of a scenario or a sweep."""
        if name in self.sweeps:
            letters = {p: self._letters.get(p, p) for p in self.parameters}
            return with_letters(readable(self.sweeps[name].description), letters)
        return readable(self._scenarios[name]["description"])

    def about(self, rows: pd.DataFrame) -> str:
        """What results without a t are about: the whole curve, or measures like gini."""
        if "measure" not in rows:
            return WHOLE_CURVE
        names = (WHOLE_CURVE if m in CURVE_NAMES else m for m in rows["measure"].unique())
        return in_series(dict.fromkeys(names))

    def factors(self, typed: Factors, action: str, more: Sequence[str] = ()) -> list[str]:
        """The factors in a user's list, or text with commas. "none" is the empty list."""
        known = ["scenario", "sweep", *self.parameters, "n", "n1", "n2", "t", "method", *more]
        if "coverage" in self.rows:
            known.append("confidence")
        if SWEEP in self.rows:
            known += self.selection.options
        chosen = [checked_key(name, [*known, "none"], action) for name in typed_keys(typed)]
        return [factor for factor in dict.fromkeys(chosen) if factor != "none"]

    def ranks(self, rows: pd.DataFrame, factor: str) -> np.ndarray:
        """Each row's place in the order of `--where`, or else in the store's or by size."""
        if factor not in self.rows:  # one that a plot has made
            return pd.factorize(rows[factor])[0]
        if factor not in self._orders:
            self._orders[factor] = self._levels_in_order(factor)
        return self._orders[factor].get_indexer(rows[factor])

    def _levels_in_order(self, factor: str) -> pd.Index:
        levels = pd.Index(self.rows[factor].unique())
        if levels.dtype.kind in "if":
            levels = levels.sort_values()
        named = self.selection.named.get("scenario" if factor == "sweep" else factor, [])
        if factor == "sweep":
            named = [self._scenarios.get(s, {}).get("sweep") or s for s in named]
        first = pd.Index([level for level in dict.fromkeys(named) if level in levels])
        if first.empty:
            return levels
        return first.append(levels[~levels.isin(first)])

    def numbered(self, rows: pd.DataFrame, factors: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """Each row's number among the combinations of `factors`, and a row of each combination."""
        code = np.zeros(len(rows), np.int64)
        for factor in factors:
            ranks = self.ranks(rows, factor) + 1
            combined = code * (ranks.max(initial=0) + 1) + ranks
            _, code = np.unique(combined, return_inverse=True)  # without gaps, so it stays small
        return code, np.unique(code, return_index=True)[1]

    def count(self, rows: pd.DataFrame, factors: Sequence[str]) -> int:
        return len(self.numbered(rows, factors)[1])

    def groups(self, rows: pd.DataFrame, factors: Sequence[str]) -> list[pd.DataFrame]:
        """The rows of each combination of `factors`, in order."""
        return [part for _, part in rows.groupby(self.numbered(rows, factors)[0])]

    def varying(self, rows: pd.DataFrame, factors: Sequence[str]) -> list[str]:
        """Those that take several values. The whole curve does not count as a second t."""
        return [f for f in factors if rows[f].nunique(dropna=f == "t") > 1]

    def header(self, factor: str) -> str:
        sizes = Typeset("n", "$n$") if self.is_one_sample else N_HEADER
        own = {"n": sizes, "t": T_HEADER, "sweep": "scenario"}.get(factor, factor)
        if factor in self.parameters and len(factor) == 1 and factor.isascii() and factor != "_":
            own = Typeset(factor, f"${factor}$")
        elif factor == "option_confidence":  # the prefix only keeps it apart in a query
            own = "confidence"
        elif factor in self.parameters or factor in self.selection.options:
            own = self._letters.get(factor, factor)
        return self.names.get(factor, own)

    def cell(self, factor: str, level: Any) -> str:
        """A level, as it stands under its `header`."""
        if factor == "n":
            return level if self.is_one_sample else f"({level.replace('x', ', ')})"
        if isinstance(level, str):
            return self.name(level)
        if not math.isnan(level):
            return number(level, ".10g")
        if factor == "t":
            return "all"
        return "none" if factor in self.options else ""

    def label(self, factor: str, level: Any) -> str:
        """A level that stands alone, like "t = 0.5". It is empty for an unused parameter."""
        if factor == "scenario" and level not in self.names and self._scenarios[level]["sweep"]:
            about = self._scenarios[level]
            values = (self.label(p, about[p]) for p in self.parameters if p in about)
            return joined(filter(None, [self.name(about["sweep"]), *values]), ", ")
        if isinstance(level, str) and factor != "n" and factor not in self.options:
            return self.name(level)
        if isinstance(level, float) and math.isnan(level):
            return WHOLE_CURVE if factor == "t" else ""
        header = Typeset("n", "$n$") if factor == "n" else self.header(factor)
        return joined([self.names.get(factor, header), " = ", self.cell(factor, level)])

    def labels(self, row: Mapping[str, Any], factors: Iterable[str]) -> str:
        return joined(filter(None, (self.label(factor, row[factor]) for factor in factors)), ", ")


class Views:
    """A selection's views at its usual level. Each is made once, when it is first wanted."""

    def __init__(self, selection: Selection, labels: Labels = None) -> None:
        self.selection, self.names = selection, display_names(labels, selection)
        self._views: dict[tuple[str, bool, int], View] = {}

    def of(self, what: str, *, adjusted: bool = False, least_sweep: int = _LEAST_SWEEP) -> View:
        """`what` is as for `query`, or "scenarios" for a row of labels for each scenario."""
        key = what, adjusted, least_sweep
        if key not in self._views:
            rows = self._rows(what, adjusted)
            view = View(self.selection, rows, self.names, least_sweep=least_sweep, typeset=True)
            self._views[key] = view
        return self._views[key]

    def _rows(self, what: str, adjusted: bool) -> pd.DataFrame:
        selection = self.selection
        if what != "scenarios":
            return result_rows(
                selection, chosen_summary(what, selection), [selection.usual_alpha], adjusted
            )
        scenarios = selection.all_scenarios.iloc[selection.positions["scenario"]]
        return scenarios.reset_index(drop=True).assign(method="")
