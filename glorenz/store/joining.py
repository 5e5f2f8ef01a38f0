"""The one join of results, and what may not be mixed.

A config stands for a table with targets and no counts. So a run that extends a store, and a merge
of stores, both join tables, and the later table has the last word on labels.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.errors import InputError
from glorenz.store.behaviour import aligned, joint_record, record_of, write_record
from glorenz.store.methods import StoredMethod, with_latest_versions
from glorenz.store.table import (
    ABSENT,
    FINGERPRINTS,
    OF_SCENARIOS,
    TARGETS,
    Labels,
    ResultTable,
    software_bit,
)
from glorenz.store.truth import judge
from glorenz.study.config import check_limits
from glorenz.study.parameters import check_names
from glorenz.study.procedures import rests_on_permutations
from glorenz.summaries.bins import nearest_edges
from glorenz.summaries.kept import AXIS

_CONFLICTS_SHOWN = 10


class Source(NamedTuple):
    """A table to be joined."""

    table: ResultTable
    place: str  # for messages, like "in a.zarr"
    is_planned: bool = False  # it is that of a config, all of whose results are about to exist

    def is_in_use(self, part: str) -> Booleans:
        """For each label of this part of the key, whether some result rests on it."""
        is_in_use = np.full(len(self.table.labels.identities[part]), self.is_planned)
        is_in_use[getattr(self.table.keys, part)[self.table.is_started]] = True
        return is_in_use

    def asked_methods(self) -> list[StoredMethod]:
        methods = self.table.labels.methods
        with_targets = self.table.keys.method[self.table.is_asked]
        return list(compress(methods, np.isin(range(len(methods)), with_targets) | self.is_planned))


class Conflict(Exception):
    """Its text has a line for each difference that would mix unlike results."""


def join(sources: Iterable[Source]) -> ResultTable:
    """Of each result the longest, and of each target the most demanding.

    The tables are used up, one at a time, so memory does not grow with their number.
    """
    premises = _Premises()
    joint: ResultTable | None = None
    for source in sources:
        if joint is not None:
            source = source._replace(table=aligned(source.table, record_of(joint)))
        premises.add(source)
        joint = source.table if joint is None else _join_two(joint, source, premises.edges)
        del source  # before the next is read
    assert joint is not None
    joint.attrs |= premises.settings
    joint.attrs.pop("part", None)
    return joint


def part_of(table: ResultTable, labels: Labels, is_kept: Booleans | None = None) -> ResultTable:
    """What the table holds under these labels: all of it, or the results of the kept rows."""
    part = table.relabelled(labels, is_kept)
    judge(part, table)
    write_record(part.attrs, record_of(part))  # only of the code that it has results of
    return part


def _join_two(old: ResultTable, source: Source, edges: Floats | None) -> ResultTable:
    old, new = _freed_from_grids(old, source.table), _freed_from_grids(source.table, old)
    source = source._replace(table=new)
    labels = _joint_labels(Source(old, ""), source, edges)
    _check_limits(labels, source.place)
    joint = part_of(old, labels)
    joint.attrs = _joint_attributes(old, new)
    write_record(joint.attrs, joint_record(record_of(old), record_of(new)))

    origins = new.find(*joint.keys_in(new))
    rows = np.flatnonzero(origins != ABSENT)
    origins = origins[rows]
    is_longer = new.extents[origins] > joint.extents[rows]
    joint.take_counts(rows[is_longer], new, origins[is_longer])

    asks_more = source.is_planned | _asks_more(new, origins, joint, rows)
    asks_more &= new.is_asked[origins]
    for name in TARGETS:
        joint.columns[name][rows[asks_more]] = new.columns[name][origins[asks_more]]

    _share_between_namesakes(joint)
    judge(joint, new, is_planned=source.is_planned)
    return joint


def _asks_more(new: ResultTable, origins: Integers, old: ResultTable, rows: Integers) -> Booleans:
    """More replications count first, and then a finer `precision`, of which 0 is the finest.

    Where two configs agree in both, the lower target is where `precision` has stopped the cell.
    """
    target, limit, precision = (
        np.sign(new.columns[name][origins] - old.columns[name][rows]) for name in TARGETS
    )
    return np.select([limit != 0, precision != 0], [limit > 0, precision < 0], target < 0)


def _share_between_namesakes(table: ResultTable) -> None:
    """A scenario draws the same samples under any name, so a renamed one keeps its results."""
    samples = table.labels.scenarios.groupby(FINGERPRINTS, sort=False).ngroup().to_numpy()
    _, firsts = np.unique(samples, return_index=True)
    if len(firsts) == len(samples):
        return
    scenario, *others = table.keys
    alike = table.find(firsts[samples[scenario]], *others)  # one row stands for all its like
    extents = table.extents
    longest = pd.Series(extents).groupby(alike).transform("idxmax").to_numpy()
    rows = np.flatnonzero(table.is_asked & (extents[longest] > extents))
    table.take_counts(rows, table, longest[rows])


def _joint_attributes(old: ResultTable, new: ResultTable) -> dict[str, Any]:
    """The new table's. Its column `software` is renumbered, to suit the joint list of versions."""
    ours, theirs = old.attrs["software"], new.attrs["software"]
    software = ours + [versions for versions in theirs if versions not in ours]
    bits = np.zeros(len(new), np.int64)
    for i, versions in enumerate(theirs):
        has_worked = (new.columns["software"] & software_bit(i)) != 0
        bits[has_worked] |= software_bit(software.index(versions))
    new.columns["software"] = bits
    last_to_compute = new if theirs else old
    return new.attrs | {"software": software, "versions": last_to_compute.attrs["versions"]}


# The labels


def _freed_from_grids(table: ResultTable, other: ResultTable) -> ResultTable:
    """Format 2 gave a grid to all own code that takes t, even if it never reads it.

    Where the same code rests on no grid in the other table, its results are the same.
    """
    lacking = set(other.labels.identities["method"]) - set(table.labels.identities["method"])
    methods = list(table.labels.methods)
    for i, method in enumerate(methods):
        freed = replace(method, grid="")
        if freed.identity in lacking:
            methods[i] = freed
            lacking.remove(freed.identity)
    is_changed = methods != list(table.labels.methods)
    return table.renamed(replace(table.labels, methods=methods)) if is_changed else table


def _joint_labels(earlier: Source, later: Source, edges: Floats | None) -> Labels:
    old, new = earlier.table.labels, later.table.labels
    sizes = {size["n"]: size for size in (*_records(old.sizes), *_records(new.sizes))}
    return Labels(
        _joint_scenarios(earlier, later),
        pd.DataFrame([sizes[n] for n in _joint_order(old.identities["n"], new.identities["n"])]),
        np.union1d(old.t, new.t),
        _joint_methods(earlier, later),
        np.union1d(old.alphas, new.alphas),
        np.union1d(old.edges, new.edges) if edges is None else edges,
        {axis: max(length, old.lengths[axis]) for axis, length in new.lengths.items()},
    )


def _joint_scenarios(earlier: Source, later: Source) -> pd.DataFrame:
    """A name means what it does later, unless other populations have results under it."""
    old, new = earlier.table.labels, later.table.labels
    before = {row["scenario"]: row for row in _records(old.scenarios)}
    now = {row["scenario"]: row for row in _records(new.scenarios)}
    with_results = set(compress(old.identities["scenario"], earlier.is_in_use("scenario")))
    unchanging = {name: before[name] for name, *_ in with_results - set(new.identities["scenario"])}
    meanings = before | now | unchanging

    rows = [meanings[name] for name in _joint_order(list(before), list(now))]
    joint = pd.DataFrame(rows, columns=list(dict.fromkeys([*new.scenarios, *old.scenarios])))
    parameters = [name for name in joint if name not in OF_SCENARIOS and joint[name].notna().any()]
    return joint[[*OF_SCENARIOS, *parameters]]


def _records(frame: pd.DataFrame) -> list[dict[Any, Any]]:
    """Like `to_dict("records")`, which takes five times as long."""
    names = list(frame)
    return [dict(zip(names, row, strict=True)) for row in frame.to_numpy(object).tolist()]


def _joint_methods(earlier: Source, later: Source) -> list[StoredMethod]:
    """The later table defines a name, unless only the earlier one's config still asks for it."""
    old, new = earlier.table.labels.methods, later.table.labels.methods
    asked_before, asked_now = earlier.asked_methods(), later.asked_methods()
    methods = with_latest_versions(old, new, asked_before, asked_now)

    # A superseded method without results or targets, like code that never ran, leaves no trace.
    with_results = compress(old, earlier.is_in_use("method"))
    needed = {method.identity for method in (*with_results, *asked_before, *new)}
    methods = [m for m in methods if m.identity in needed or not m.is_superseded]

    # An edited method keeps its place among the names, and with that its colour in a plot.
    old_names, new_names = ([*dict.fromkeys((m.kind, m.name) for m in each)] for each in (old, new))
    places = {name: place for place, name in enumerate(_joint_order(old_names, new_names))}
    return sorted(methods, key=lambda m: (m.is_superseded, places[m.kind, m.name]))


def _joint_order(old: Sequence[Any], new: Sequence[Any]) -> list[Any]:
    """The new labels in their own order. They come first if they add any, and else keep places."""
    if not set(new) <= set(old):
        return list(dict.fromkeys([*new, *old]))
    is_new, in_order = set(new).__contains__, iter(new)
    return [next(in_order) if is_new(label) else label for label in old]


def _check_limits(labels: Labels, place: str) -> None:
    cells = len(labels.scenarios) * len(labels.sizes)
    try:
        check_limits(cells, len(labels.t), labels.methods, labels.lengths[AXIS])
        check_names(labels.parameters)
    except ValueError as error:
        raise InputError(
            f"With the stored results and those {place}, {error} To drop what earlier configs have "
            "left in a store, use `glorenz-sim export --current`."
        ) from None


# What results rest on


class _Premise(NamedTuple):
    value: Any
    text: str  # as users write it
    place: str


class _Premises:
    """The settings, populations and bins on which the results so far rest."""

    def __init__(self) -> None:
        self._known: dict[str, _Premise] = {}
        self.settings: dict[str, Any] = {}
        self.edges: Floats | None = None
        self._edges_place = ""
        self._levels: dict[float, str] = {}  # each with a place that names it

    def add(self, source: Source) -> None:
        """Refuse a table whose results rest on anything else."""
        settings = _settings_in_use(source)
        premises = {key: _Premise(v, str(v), source.place) for key, v in settings.items()}
        premises |= _scenarios_in_use(source)
        conflicts = [
            _difference(key, self._known[key], premise, source.is_planned)
            for key, premise in premises.items()
            if self._known.setdefault(key, premise).value != premise.value
        ]
        conflicts += self._unlike_bins(source)
        if conflicts:
            raise Conflict("".join(f"  {line}\n" for line in conflicts[:_CONFLICTS_SHOWN]))
        self.settings |= settings

    def _unlike_bins(self, source: Source) -> Iterator[str]:
        """Counted p-values cannot be split between finer bins, and each level must be an edge."""
        labels = source.table.labels
        self._levels |= dict.fromkeys(labels.alphas.tolist(), source.place)
        lacking = {}  # by level, where it is counted or asked for, and where it is not
        if source.table.is_started.any():
            if self.edges is None:
                self.edges, self._edges_place = labels.edges, source.place
            for edge in np.setdiff1d(self.edges, labels.edges):
                lacking[edge] = self._edges_place, source.place, labels.edges
            self._levels |= dict.fromkeys(labels.edges.tolist(), source.place)
        if self.edges is not None:
            for edge in self._levels.keys() - set(self.edges):
                lacking[edge] = self._levels[edge], self._edges_place, self.edges
        for edge, (has, lacks, edges) in sorted(lacking.items()):
            yield (
                f"alpha: {edge:g} {has}, but the p-values {lacks} are not counted at that level. "
                f"{nearest_edges(edges, edge)}"
            )


def _difference(key: str, old: _Premise, new: _Premise, is_planned: bool) -> str:
    before, after = old.text or "none", new.text or "none"
    if is_planned and key.startswith("scenarios."):
        change = "its code or its file has changed" if before == after else after
        remedy = "Under a new scenario name, it would be added."
        return f"{key}: {before} {old.place}, now {change}. {remedy}"
    if before == after:
        return f"{key}: the code or the file of {after} differs {old.place} and {new.place}."
    return f"{key}: {before} {old.place}, {after} {new.place}."


def _settings_in_use(source: Source) -> dict[str, Any]:
    attrs, methods = source.table.attrs, source.table.labels.methods
    in_use = {"samples", "curve"}  # the truth rests on them, even before there are results
    for i in np.flatnonzero(source.is_in_use("method")).tolist():
        in_use.add("seed")
        is_two_sample = attrs["samples"] == 2  # no method for one sample resamples
        if is_two_sample and any(rests_on_permutations(*each) for each in methods[i].sources):
            in_use.add("permutations")
    settings = "samples", "seed", "curve", "permutations"
    return {name: attrs[name] for name in settings if name in in_use}


def _scenarios_in_use(source: Source) -> dict[str, _Premise]:
    """The populations and the design of each, by keys like `scenarios.null.x`."""
    scenarios = source.table.labels.scenarios[source.is_in_use("scenario")]
    columns = {
        "x": ("x_fingerprint", "x_distribution"),
        "y": ("y_fingerprint", "y_distribution"),
        "design": ("design_fingerprint", "design"),
        "baseline": ("null_fingerprint", "null_fingerprint"),
    }
    return {
        f"scenarios.{scenario['scenario']}.{key}": _Premise(
            scenario[fingerprint], scenario[text], source.place
        )
        for scenario in _records(scenarios)
        for key, (fingerprint, text) in columns.items()
    }
