"""A study's results in memory: one table, with a row for each scenario, n, t and method.

A row holds the first r replications of one fixed sequence. So of two rows with the same key, the
longer includes the shorter.
"""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.store.methods import Standing, StoredMethod, grid_label, standings
from glorenz.study.truth import TRUE_T
from glorenz.summaries import SUMMARIES
from glorenz.summaries.base import Arrays, Field, NullState, Summary
from glorenz.summaries.kept import KEPT_KINDS

ABSENT = -1  # the position of what a table lacks, and of the t of a whole-curve result

# What every result has, beside its summary's sums.
COLUMNS = {
    "replications": Field("replications done"),
    "software": Field("versions that computed it, as bits"),
    "target_replications": Field("replications asked for"),
    # The config's own keys, from which the target comes. They differ only after a merge.
    "target_limit": Field("`replications` of the config that asks for it"),
    "target_precision": Field("`precision` of the config that asks for it, or 0", 0.0),
    "true_difference": Field("true difference, x less y", np.nan),
    "null_state": Field("truth of the null hypothesis", NullState.UNKNOWN.value),
}
TARGETS = "target_replications", "target_limit", "target_precision"
# The text columns of `Labels.scenarios`. Any others are the swept parameters.
OF_SCENARIOS = {
    "scenario": "scenario",
    "x_distribution": "population x",
    "y_distribution": "population y",
    "x_fingerprint": "identity of x",
    "y_fingerprint": "identity of y",
    "baseline": "null scenario for size-adjusted power",
    "sweep": "scenario of the config that was varied",
    "design": "sampling design",
    "design_fingerprint": "identity of design",
    "null_fingerprint": "identity of the baseline from which tests of one sample get their null",
}
# They fix what the methods are given.
FINGERPRINTS = ["x_fingerprint", "y_fingerprint", "design_fingerprint", "null_fingerprint"]

_ROWS_AT_ONCE = 10_000  # a row's histogram has 2 kB, so the sums are never copied all at once


@dataclass(frozen=True)
class Labels:
    """What the positions in a table's keys stand for, and the lengths of its sums."""

    scenarios: pd.DataFrame
    sizes: pd.DataFrame  # n, n1 and n2
    t: Floats
    methods: Sequence[StoredMethod]
    alphas: Floats  # the levels that configs have named
    edges: Floats  # of the histogram of p-values
    lengths: dict[str, int]  # of the summaries' own axes

    @property
    def parameters(self) -> list[str]:
        return [name for name in self.scenarios if name not in OF_SCENARIOS]

    @cached_property
    def identities(self) -> dict[str, list[Any]]:
        """By the part of the key, what tells its labels apart in any table."""
        return {
            "scenario": list(map(tuple, self.scenarios[["scenario", *FINGERPRINTS]].to_numpy())),
            "n": self.sizes["n"].tolist(),
            "t": self.t.tolist(),
            "method": [method.identity for method in self.methods],
        }


class Keys(NamedTuple):
    """For each of some results, its positions among the labels."""

    scenario: Integers
    n: Integers
    t: Integers
    method: Integers


class Block(NamedTuple):
    """The consecutive rows of one summary that are at each t, or those for the whole curve."""

    summary: Summary
    is_whole: bool
    methods: list[int]
    has_own_code: bool
    shape: tuple[int, ...]  # its rows run through the scenarios, n, any t, and its methods
    rows: slice
    sums: Arrays

    @property
    def notes_failures(self) -> bool:
        """Whether its sums count the exceptions and warnings of own code."""
        return self.has_own_code and "failed" in self.sums


class ResultTable:
    """Starts with a blank row for each combination of the labels.

    `columns` has the arrays of `COLUMNS`. The sums differ by summary, so `read` gives those.
    """

    def __init__(self, labels: Labels, attrs: dict[str, Any], sums: Sequence[Arrays] = ()) -> None:
        """`sums` has any that exist already, for each block. They are shared, and not copied."""
        self.labels = labels
        self.attrs = attrs  # as docs/store.md lists them
        self.blocks = list(_blocks(labels, sums))
        self.columns = {name: field.blanks(len(self), {}) for name, field in COLUMNS.items()}
        scenarios = len(labels.scenarios)
        self.true_curves = np.full((scenarios, 2, len(TRUE_T)), np.nan)
        self.true_differences = np.full((scenarios, len(labels.t)), np.nan)  # of those curves

    def __len__(self) -> int:
        return self.blocks[-1].rows.stop

    @cached_property
    def config(self) -> dict[str, Any]:
        """The latest one."""
        return json.loads(self.attrs["config"])

    @cached_property
    def standings(self) -> list[Standing]:
        return standings(self.labels.methods, grid_label(self.config.get("t", ())))

    @cached_property
    def keys(self) -> Keys:
        keys = Keys(*np.full((4, len(self)), ABSENT))
        for block in self.blocks:
            *places, method = (index.ravel() for index in np.indices(block.shape))
            for key, positions in zip(keys, places, strict=False):
                key[block.rows] = positions
            keys.method[block.rows] = np.array(block.methods, int)[method]
        return keys

    @property
    def is_asked(self) -> Booleans:
        return self.columns["target_replications"] > 0

    @property
    def is_started(self) -> Booleans:
        return self.columns["replications"] > 0

    @property
    def is_complete(self) -> Booleans:
        return self.columns["replications"] >= self.columns["target_replications"]

    @property
    def has_kept_values(self) -> Booleans:
        return np.isin(self.of_methods("kind"), KEPT_KINDS)[self.keys.method]

    def of_methods(self, field: str) -> Any:
        """One field of `StoredMethod`, by method."""
        return np.array([getattr(method, field) for method in self.labels.methods])

    def is_in_cells(self, cells: Iterable[Sequence[str]]) -> Booleans:
        """Whether each row is in one of the cells with these labels of scenario and n."""
        scenarios, sizes = self.labels.scenarios["scenario"], self.labels.sizes["n"]
        is_chosen = pd.MultiIndex.from_product([scenarios, sizes]).isin(list(map(tuple, cells)))
        return is_chosen[self.keys.scenario * len(sizes) + self.keys.n]

    def levels(self, alphas: Any) -> Integers:
        """The place of each level among the edges of the histogram."""
        return self.labels.edges.searchsorted(alphas)

    def find(self, scenario: Any, n: Any, t: Any, method: Any) -> Integers:
        """The rows with these keys, or `ABSENT`. The t of a whole-curve method is ignored."""
        first, per_cell, per_t = self._strides[:, method]
        rows = first + (scenario * len(self.labels.sizes) + n) * per_cell + t * per_t
        lacks_t = (t == ABSENT) & (per_t > 0)
        is_absent = (scenario == ABSENT) | (n == ABSENT) | (method == ABSENT) | lacks_t
        return np.where(is_absent, ABSENT, rows)

    def positions_in(self, other: "ResultTable") -> Keys:
        """Where the other table has each of this one's labels."""
        parts = []
        for part, identities in self.labels.identities.items():
            theirs = {each: i for i, each in enumerate(other.labels.identities[part])}
            parts.append(np.array([theirs.get(each, ABSENT) for each in identities], int))
        return Keys(*parts)

    def keys_in(self, other: "ResultTable") -> Keys:
        """Each row's key in the other table's positions."""
        pairs = zip(self.positions_in(other), self.keys, strict=True)
        return Keys(*(np.append(positions, ABSENT)[key] for positions, key in pairs))

    def read(self, name: str, rows: Integers) -> Any:
        """A column, or a sum of the one summary that all these rows are of."""
        if name in self.columns:
            return self.columns[name][rows]
        parts = [(among, block.sums[name][within]) for block, among, within in self.by_block(rows)]
        values = np.empty((len(rows), *parts[0][1].shape[1:]), parts[0][1].dtype)
        for among, part in parts:
            values[among] = part
        return values

    def performance(self, rows: Integers, alphas: Any) -> Arrays:
        """`Summary.performance` for rows of one summary."""
        levels = self.levels(alphas)
        figures: Arrays = {}
        for block, among, within in self.by_block(rows):
            if not block.summary.figures:  # its sums may be large, and need not be copied
                continue
            sums = self.sums_in(block, within)
            for name, values in block.summary.performance(sums, levels).items():
                if name not in figures:
                    figures[name] = np.empty((len(rows), *values.shape[1:]), values.dtype)
                figures[name][among] = values
        return figures

    def sums_in(self, block: Block, within: Integers) -> Arrays:
        """The sums and the replications at these places of a block."""
        sums = {name: values[within] for name, values in block.sums.items()}
        return sums | {"replications": self.columns["replications"][block.rows][within]}

    def block_of(self, row: int) -> Block:
        return next(block for block in self.blocks if row < block.rows.stop)

    def by_block(self, rows: Integers) -> Iterator[tuple[Block, Integers, Integers]]:
        """The rows in batches: a block, their places among `rows`, and their places within it."""
        for block in self.blocks:
            found = np.flatnonzero((rows >= block.rows.start) & (rows < block.rows.stop))
            for start in range(0, len(found), _ROWS_AT_ONCE):
                among = found[start : start + _ROWS_AT_ONCE]
                yield block, among, rows[among] - block.rows.start

    def take_counts(self, rows: Integers, source: "ResultTable", source_rows: Integers) -> None:
        """Give these rows the replications of those, which have the same summary and shape."""
        self.discard(rows[self.is_started[rows]])  # the source's own axes may be shorter
        for name in "replications", "software":
            self.columns[name][rows] = source.columns[name][source_rows]
        theirs = {(block.summary, block.is_whole): block for block in source.blocks}
        for block, among, within in self.by_block(rows):
            origin = theirs[block.summary, block.is_whole]
            within_origin = source_rows[among] - origin.rows.start
            for name, values in origin.sums.items():
                along_axis = map(slice, values.shape[1:])
                block.sums[name][within, *along_axis] = values[within_origin]

    def discard(self, rows: Integers) -> None:
        """Make these rows as they were before any work was done."""
        for name in "replications", "software":
            self.columns[name][rows] = 0
        for block, _, within in self.by_block(rows):
            for name, field in block.summary.sums.items():
                block.sums[name][within] = field.blank

    def renamed(self, labels: Labels | None = None, **attrs: Any) -> "ResultTable":
        """A copy with the same rows, under labels that are spelt otherwise. It shares the sums."""
        sums = [block.sums for block in self.blocks]
        table = ResultTable(labels or self.labels, self.attrs | attrs, sums)
        table.columns = {name: values.copy() for name, values in self.columns.items()}
        table.true_curves[...] = self.true_curves
        table.true_differences[...] = self.true_differences
        return table

    def relabelled(self, labels: Labels, is_kept: Booleans | None = None) -> "ResultTable":
        """A table with other labels, and with this one's counts and targets. Its truth is unknown.

        If its rows are the same, it shares this one's sums, which may take a gigabyte.
        """
        table = ResultTable(labels, dict(self.attrs))
        origins = self.find(*table.keys_in(self))
        if is_kept is not None:
            origins[~is_kept[origins]] = ABSENT
        rows = np.flatnonzero(origins != ABSENT)
        if np.array_equal(origins, np.arange(len(self))) and _have_same_axes(labels, self.labels):
            for block, origin in zip(table.blocks, self.blocks, strict=True):
                block.sums.update(origin.sums)
        else:
            to_copy = rows[self.extents[origins[rows]] > 0]
            table.take_counts(to_copy, self, origins[to_copy])
        for name in "replications", "software", *TARGETS:
            table.columns[name][rows] = self.columns[name][origins[rows]]
        return table

    @property
    def extents(self) -> Integers:
        """How far each result has come. An exception that stopped it counts as half a step."""
        extents = 2 * self.columns["replications"]
        for block in self.blocks:
            if block.notes_failures:
                extents[block.rows] += block.sums["first_error"] != ""
        return extents

    @cached_property
    def _strides(self) -> Integers:
        """By method: its first row, and the rows from one cell to the next, and from one t."""
        strides = np.zeros((3, len(self.labels.methods) + 1), int)  # the last is for `ABSENT`
        for block in self.blocks:
            strides[0, block.methods] = block.rows.start + np.arange(len(block.methods))
            strides[1, block.methods] = np.prod(block.shape[2:])
            strides[2, block.methods] = 0 if block.is_whole else len(block.methods)
        return strides


def _blocks(labels: Labels, existing: Sequence[Arrays]) -> Iterator[Block]:
    """Two for each summary, even if they have no methods."""
    lengths = labels.lengths | {"pvalue_edge": len(labels.edges)}
    shapes = [(method.kind, method.is_whole) for method in labels.methods]
    start, given = 0, iter(existing)
    for summary in SUMMARIES.values():
        for is_whole in False, True:
            methods = [i for i, shape in enumerate(shapes) if shape == (summary.kind, is_whole)]
            along_t = () if is_whole else (len(labels.t),)
            shape = (len(labels.scenarios), len(labels.sizes), *along_t, len(methods))
            count = int(np.prod(shape))
            known = next(given, {})
            sums = {
                name: known[name] if name in known else field.blanks(count, lengths)
                for name, field in summary.sums.items()
            }
            has_own_code = any(labels.methods[i].is_own for i in methods)
            rows = slice(start, start + count)
            yield Block(summary, is_whole, methods, has_own_code, shape, rows, sums)
            start += count


def _have_same_axes(labels: Labels, others: Labels) -> bool:
    return labels.lengths == others.lengths and np.array_equal(labels.edges, others.edges)


def software_bit(index: int) -> int:
    """The bit of `software` for that entry of `attrs["software"]`. Later ones share the last."""
    return 1 << min(index, 62)
