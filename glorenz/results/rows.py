"""What rates, intervals and contrasts share on their way from the cube to rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from glorenz.errors import InputError
from glorenz.results.selection import Selection
from glorenz.results.status import warn_if_incomplete
from glorenz.store.performance import denominator
from glorenz.store.schema import Family

_HOW_TO_ADD = {
    "test": "rejection rates. Try --what intervals, or name a test with --where method=NAME",
    "interval": "intervals. A line like `intervals: [cjel]` in the config adds them",
    "contrast": "contrasts. A line like `contrasts: [[adf, cjel]]` in the config adds them",
}
_ONLY_INTERVALS = (
    "A study of one sample has only intervals. Query those with --what intervals, or plot them "
    "with --kind coverage or --kind length."
)


@dataclass(frozen=True)
class Entries:
    """The selected entries of a family. Its arrays have the family's axes, and one for alpha."""

    selection: Selection
    family: Family

    def has(self, name: str) -> bool:
        return self.family.prefix + name in self.selection.cube

    def __getitem__(self, name: str) -> Any:
        """One of the family's variables, by its plain name."""
        return self.pick(self.family.prefix + name)

    def pick(self, name: str) -> Any:
        """Any variable or coordinate. A histogram's edges take the last axis."""
        variable, dims = self.selection.cube.variables[name], self.family.dims
        index = [self.selection.positions[str(dim)] for dim in variable.dims if dim in dims]
        values = variable.to_numpy()[np.ix_(*index)]
        lengths = dict(zip(variable.dims, values.shape, strict=True))
        last = values.shape[-1] if values.ndim > len(index) else 1
        return values.reshape([*(lengths.get(dim, 1) for dim in dims), last])

    def along(self, dim: str, values: Any) -> Any:
        return np.reshape(values, [-1 if d == dim else 1 for d in (*self.family.dims, "alpha")])

    @property
    def t(self) -> Any:
        return np.nan if self.family.is_whole else self.pick("t")

    @property
    def is_trivial(self) -> Any:
        """Where any two curves are equal by construction: at 0, and for Lorenz curves at 1."""
        return (self.t == 0) | ((self.t == 1) & (self.measure == "lorenz"))

    @property
    def measure(self) -> Any:
        """What each method is about. A contrast goes by the study's curve."""
        if self.family.kind == "contrast":
            return self.selection.cube.attrs["curve"]
        return self.pick(f"{self.family.method_dim}_measure")

    @property
    def true_difference(self) -> Any:
        return self.pick(self.family.true_difference)

    def keys(self) -> dict[str, Any]:
        return {"scenario": self.pick("scenario"), "n": self.pick("n"), "t": self.t}

    def cell_columns(self) -> dict[str, Any]:
        names = "n1", "n2", "x_distribution", "y_distribution"
        complete = self["replications"] >= self["target_replications"]
        return {name: self.pick(name) for name in names} | {"complete": complete}

    def problem_columns(self) -> dict[str, Any]:
        """The share of undefined results, and the counts that only a user's own code has."""
        own = {name: self[name] for name in ("failed", "warnings") if self.has(name)}
        return {"undefined_share": self["undefined"] / denominator(self["replications"]), **own}


def rows_of(
    selection: Selection,
    kind: str,
    columns_of: Callable[[Entries], dict[str, Any]],
    alphas: Sequence[float] = (np.nan,),
) -> pd.DataFrame:
    """A row for each selected entry that a config has asked for, and each alpha."""
    cube, frames = selection.cube, []
    swept = [name for name in ("sweep", *selection.parameters, "design") if name in cube.coords]
    for entries in (Entries(selection, family) for family in selection.families(kind)):
        done = entries["replications"]
        scenario, n = (entries.along(dim, selection.positions[dim]) for dim in ("scenario", "n"))
        columns = columns_of(entries) | {name: entries.pick(name) for name in swept}
        if kind != "contrast":
            columns.setdefault("measure", entries.measure)  # unless a parameter has that name
        columns["_exists"] = (done > 0) | (entries["target_replications"] > 0)
        columns["_cell"] = scenario * cube.sizes["n"] + n
        shape = (*done.shape[:-1], len(alphas))
        frames.append(
            pd.DataFrame({k: np.broadcast_to(v, shape).ravel() for k, v in columns.items()})
        )
    if not frames and kind != "interval" and cube.attrs["samples"] == 1:
        raise InputError(_ONLY_INTERVALS)
    if not frames:
        raise InputError(f"The selection holds no {_HOW_TO_ADD[kind]}.")
    frame = pd.concat(frames).sort_values("_cell", kind="stable").drop(columns="_cell")
    frame = frame[frame.pop("_exists").to_numpy()].reset_index(drop=True)
    if frame.empty:
        raise InputError(
            "No config has asked for that combination of labels. See `glorenz-sim status`."
        )
    warn_if_incomplete(frame["complete"].to_numpy()[:: len(alphas)])
    of_own_code = [name for name in ("failed", "warnings") if name in frame]
    for name in of_own_code:  # one family may lack these counts
        frame[name] = frame[name].fillna(0).astype("int64")
    return frame if kind == "contrast" else _with_options(frame, selection.swept_methods)


def _with_options(frame: pd.DataFrame, swept: pd.DataFrame) -> pd.DataFrame:
    for name, by_method in swept.items():
        values = frame["method"].map(by_method)
        frame[name] = values if by_method.dtype.kind == "f" else values.fillna("")
    return frame
