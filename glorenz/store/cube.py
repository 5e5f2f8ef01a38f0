"""The table of results as a cube, which is its file format, and back. docs/store.md describes it.

No other code knows of the cube's families of variables, or of the prefixes of their names.
"""

import json
import math
from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from glorenz.arrays import Integers
from glorenz.errors import InputError
from glorenz.store.folder import COUNTED_BY
from glorenz.store.methods import StoredMethod
from glorenz.store.table import COLUMNS, OF_SCENARIOS, Block, Labels, ResultTable
from glorenz.study.procedures import at_level
from glorenz.study.truth import TRUE_T
from glorenz.summaries import SUMMARIES
from glorenz.summaries.base import OF_OWN_CODE, Field, NullState
from glorenz.summaries.kept import AXIS, KEPT_KINDS

FORMAT_VERSION = 4

_OF_FORMAT = "glorenz_store", "format_version", "parameters"  # attributes that a table lacks
# The scenarios' optional coordinates.
_WHERE_USED = "sweep", "design", "design_fingerprint", "null_fingerprint"
_OF_SIZES = {"n": "sample sizes", "n1": "size of the sample x", "n2": "size of the sample y"}
# The fields of `StoredMethod` that are coordinates. Most are left out where they would be blank.
_OF_METHODS = {
    "name": "name in the config, where the label differs",
    "grid": "grid of t",
    "fingerprint": "identity of own code",
    "revision": "revision of a built-in method",
    "first": "first test",
    "second": "second test",
    "confidence": "confidence level",
    "measure": "what the method is about",
    "measure_fingerprint": "identity of an own measure",
    "null": "null hypothesis",
    "reference": "distribution of an own test's statistic under the null",
    "sweep": "method of the config whose options were varied",
    "options": "values of the varied options, as JSON",
    "is_superseded": "1 if its code or options have been edited since",
}
_NUMBERS = {"confidence": float, "revision": np.int64, "is_superseded": np.int64}  # among those


class Family(NamedTuple):
    """The names under which the cube holds one block of the table."""

    kind: str
    is_whole: bool

    @property
    def dim(self) -> str:
        """That of its methods, like `test` or `curve_interval`."""
        return f"curve_{self.kind}" if self.is_whole else self.kind

    @property
    def dims(self) -> tuple[str, ...]:
        return ("scenario", "n", self.dim) if self.is_whole else ("scenario", "n", "t", self.dim)

    @property
    def prefix(self) -> str:
        """Of its variables. Tests leave their kind out of it."""
        if self.kind == "test":
            return "curve_" if self.is_whole else ""
        return f"{self.dim}_"

    def name_of(self, field: str) -> str:
        """For one of `_OF_METHODS`, or for a column of the table. Some call a test a method."""
        if self.kind == "test" and field in _OF_METHODS and field != "grid":
            return f"{self.prefix}method_{field}"
        if not self.prefix and field == "true_difference":  # the bare name is that of the curves
            return "method_true_difference"
        return self.prefix + field


def to_cube(table: ResultTable) -> xr.Dataset:
    """The cube shares the table's counts. After those have changed, `refresh` it."""
    variables: dict[str, xr.Variable] = {}
    coordinates = dict(_coordinates(table.labels))
    for block in table.blocks:
        family = Family(block.summary.kind, block.is_whole)
        if block.methods or not family.prefix:  # every cube has the family of tests at each t
            variables |= _variables(table, block, family)
            coordinates |= _method_coordinates(table, block, family)
    variables["true_difference"] = _true_difference(
        table, ("scenario", "t"), table.true_differences
    )
    curve_dims = "scenario", "population", "true_t"
    variables["true_curve"] = _variable(curve_dims, table.true_curves, "true curve")
    cube = xr.Dataset(variables, coordinates)
    refresh(cube, table)
    return cube


def refresh(
    cube: xr.Dataset, table: ResultTable, cells: Collection[tuple[int, int]] | None = None
) -> None:
    """Update the attributes and texts, and the figures of these (scenario, n), or of all."""
    own = dict(zip(_OF_FORMAT, (True, FORMAT_VERSION, table.labels.parameters), strict=True))
    cube.attrs = own | table.attrs
    is_due = table.is_started
    if cells is not None:
        has_changed = np.zeros((len(table.labels.scenarios), len(table.labels.sizes)), bool)
        has_changed[*np.transpose(list(cells))] = True
        is_due &= has_changed[table.keys.scenario, table.keys.n]
    for block in table.blocks:
        family = Family(block.summary.kind, block.is_whole)
        for name, values in block.sums.items():
            if values.dtype == object and family.prefix + name in cube:  # xarray has copied those
                cube.variables[family.prefix + name].data[...] = values.reshape(block.shape)
        within = np.flatnonzero(is_due[block.rows])
        if len(within):
            figures = table.performance(within + block.rows.start, table.labels.alphas)
            at = np.unravel_index(within, block.shape)
            for name in block.summary.figures:
                cube.variables[family.prefix + name].data[at] = figures[name]


def without_kept(cube: xr.Dataset) -> xr.Dataset:
    """The cube of a study that has kept no values."""
    dims = [Family(kind, is_whole).dim for kind in KEPT_KINDS for is_whole in (False, True)]
    return cube.drop_dims(dims, errors="ignore")


def _variable(dims: Any, values: Any, description: str) -> xr.Variable:
    return xr.Variable(dims, values, {"long_name": description})


def _true_difference(table: ResultTable, dims: tuple[str, ...], values: Any) -> xr.Variable:
    is_one_sample = table.attrs["samples"] == 1
    usual = COLUMNS["true_difference"].description
    return _variable(dims, values, "true value in x" if is_one_sample else usual)


def _coordinates(labels: Labels) -> Iterator[tuple[str, xr.Variable]]:
    for name, column in labels.scenarios.items():
        values = column.to_numpy(object if name in OF_SCENARIOS else float, copy=True)
        if name not in _WHERE_USED or any(values):
            yield name, _variable("scenario", values, OF_SCENARIOS.get(name, f"parameter {name}"))
    for name, description in _OF_SIZES.items():
        yield name, _variable("n", labels.sizes[name].to_numpy(copy=True), description)
    for dim, values, description in (
        ("t", labels.t, "population share t"),
        ("alpha", labels.alphas, "nominal level"),
        ("pvalue_edge", labels.edges, "p-value"),
        ("population", np.array(["x", "y"], object), "population"),
        ("true_t", np.array(TRUE_T), "population share t"),
    ):
        yield dim, _variable(dim, values, description)


def _method_coordinates(table: ResultTable, block: Block, family: Family) -> dict[str, xr.Variable]:
    methods = [table.labels.methods[i] for i in block.methods]
    labels = np.array([table.standings[i].label for i in block.methods], object)
    levels = Counter(labels)
    for i, method in enumerate(methods):
        if levels[labels[i]] > 1:
            labels[i] = at_level(labels[i], method.confidence)
    scope = "for the whole curve" if family.is_whole else "at each t"
    coordinates = {family.dim: _variable(family.dim, labels, f"{family.kind} {scope}")}
    always = {"fingerprint", "revision"}
    if family.prefix:
        always.add("grid")
    else:  # even if it has no methods
        always |= {"null", "measure"}
    if any(method.sweep for method in methods):
        always.add("options")
    for field, description in _OF_METHODS.items():
        values = np.array([getattr(m, field) for m in methods], _NUMBERS.get(field, object))
        if field == "name":
            values[values == labels] = ""
        if field in always or any(values):
            coordinates[family.name_of(field)] = _variable(family.dim, values, description)
    return coordinates


def _variables(table: ResultTable, block: Block, family: Family) -> dict[str, xr.Variable]:
    summary, variables = block.summary, {}
    columns = {name: values[block.rows] for name, values in table.columns.items()}

    def add(name: str, field: Field, values: Any) -> None:
        dims = (*family.dims, field.axis) if field.axis else family.dims
        shaped = values.reshape(*block.shape, *values.shape[1:])
        variable = variables[family.prefix + name] = _variable(dims, shaped, field.description)
        if field.axis == AXIS:
            variable.attrs[COUNTED_BY] = family.name_of("replications")

    lengths = {"alpha": len(table.labels.alphas)}
    for name, field in summary.figures.items():
        add(name, field, field.blanks(len(columns["replications"]), lengths))
    for name, field in summary.sums.items():
        if block.has_own_code or name not in OF_OWN_CODE:
            add(name, field, block.sums[name])
    for name in "replications", "target_replications", "software":
        add(name, COLUMNS[name], columns[name])
    for name, usual in _usual_demands(table.config, columns["target_replications"]).items():
        if not np.array_equal(columns[name], usual):
            add(name, COLUMNS[name], columns[name])

    dims = tuple(dim for dim in family.dims if dim != "n")  # the truth is the same at every n
    if summary.of is not None:
        differences = columns["true_difference"].reshape(block.shape)[:, 0]
        variables[family.name_of("true_difference")] = _true_difference(table, dims, differences)
    if summary.of == "test":
        states = columns["null_state"].reshape(block.shape)[:, 0]
        variable = _variable(dims, states, COLUMNS["null_state"].description)
        variable.attrs["flag_values"] = [state.value for state in NullState]
        variable.attrs["flag_meanings"] = " ".join(state.name.lower() for state in NullState)
        variables[family.name_of("null_state")] = variable
    return variables


def _usual_demands(config: dict[str, Any], targets: Integers) -> dict[str, Any]:
    """What the columns are if all targets come from this config. A cube then leaves them out."""
    precision = config.get("precision") or 0.0
    return {
        "target_limit": np.where(targets > 0, config["replications"] if precision else targets, 0),
        "target_precision": np.where(targets > 0, precision, 0.0),
    }


def from_cube(cube: xr.Dataset) -> ResultTable:
    """For a cube in today's format. The table shares its sums."""
    families = [Family(kind, is_whole) for kind in SUMMARIES for is_whole in (False, True)]
    _refuse_unknown_families(cube, families)
    scenarios = {name: _texts(cube, name, "scenario") for name in OF_SCENARIOS}
    scenarios |= {name: cube[name].data for name in cube.attrs["parameters"]}
    axes = {field.axis for summary in SUMMARIES.values() for field in summary.sums.values()}
    labels = Labels(
        pd.DataFrame(scenarios),
        pd.DataFrame({name: cube[name].data for name in _OF_SIZES}),
        cube["t"].data,
        [method for family in families for method in _methods(cube, family)],
        cube["alpha"].data,
        cube["pvalue_edge"].data,
        {axis: cube.sizes.get(axis, 0) for axis in axes if axis not in (None, "pvalue_edge")},
    )
    attributes = {name: value for name, value in cube.attrs.items() if name not in _OF_FORMAT}
    table = ResultTable(labels, attributes, [_sums(cube, family) for family in families])
    table.true_curves[...] = cube["true_curve"].data
    table.true_differences[...] = cube["true_difference"].data
    for block, family in zip(table.blocks, families, strict=True):
        if block.methods:
            _fill(table, block, cube, family)
    return table


def _refuse_unknown_families(cube: xr.Dataset, families: list[Family]) -> None:
    """A later glorenz may add a summary to this format. A run here would drop its results."""
    known = {f"{family.prefix}target_replications" for family in families}
    for name in map(str, cube.data_vars):
        if name.endswith("target_replications") and name not in known:
            kind = cube[name].dims[-1]
            raise InputError(
                f"The store holds results of an unknown kind, {kind}. Upgrade glorenz."
            )


def _texts(cube: xr.Dataset, name: str, dim: str) -> list[Any]:
    return cube[name].data.tolist() if name in cube.coords else [""] * cube.sizes[dim]


def _methods(cube: xr.Dataset, family: Family) -> Iterator[StoredMethod]:
    if family.dim not in cube.dims:
        return
    fields = {field: _texts(cube, family.name_of(field), family.dim) for field in _OF_METHODS}
    for i, label in enumerate(cube[family.dim].data.tolist()):
        about = {field: values[i] for field, values in fields.items()}
        about |= {
            "name": about["name"] or label,
            "confidence": about["confidence"] or 0.0,
            "is_superseded": bool(about["is_superseded"]),
        }
        yield StoredMethod(kind=family.kind, is_whole=family.is_whole, **about)


def _values(cube: xr.Dataset, name: str) -> Any:
    if name not in cube:
        raise InputError(f"The cube lacks its variable {name}. Use the whole cube or store.")
    return cube.variables[name].data


def _sums(cube: xr.Dataset, family: Family) -> dict[str, Any]:
    """With a row for each result. Those of own code may be absent."""
    if not cube.sizes.get(family.dim):
        return {}
    sums, depth = {}, len(family.dims)
    for name in SUMMARIES[family.kind].sums:
        if name not in OF_OWN_CODE or family.prefix + name in cube:
            values = _values(cube, family.prefix + name)
            sums[name] = values.reshape(math.prod(values.shape[:depth]), *values.shape[depth:])
    return sums


def _fill(table: ResultTable, block: Block, cube: xr.Dataset, family: Family) -> None:
    targets = _values(cube, family.name_of("target_replications")).ravel()
    for name, usual in _usual_demands(json.loads(cube.attrs["config"]), targets).items():
        table.columns[name][block.rows] = usual
    for name, values in table.columns.items():
        if (variable := cube.variables.get(family.name_of(name))) is not None:
            along_n = variable.data if "n" in variable.dims else variable.data[:, None]
            values[block.rows] = np.broadcast_to(along_n, block.shape).ravel()
