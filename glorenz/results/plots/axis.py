"""The x axis: its factor, where each point stands on it, and which points a line joins."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from glorenz.errors import InputError
from glorenz.output.lettering import Formula
from glorenz.results.plots.points import NO_SWEEP, NO_TRUTH, drawn, leave_out
from glorenz.results.view import View

SWEPT = "swept parameter"  # as the x axis: in each sweep, the parameter with the most values
OWN = "own axis"  # the kind of plot draws curves against something that is not a factor
SIZES = ("n", "n1", "n2")
T_LABEL = Formula("Population share $t$")

_ALIKE = 1.6  # how far the ratios of sizes that grow together may differ; the paper's do by 1.5
_MOST_TIED_VALUES = 6  # that a label lists
_ONE_SIZE = Formula("Sample size $n$")
_EACH_SIZE = Formula("Size of each sample, $n_1 = n_2$")
_BOTH_SIZES = Formula("Sample sizes $(n_1, n_2)$")
_SIZE_LABELS = {
    "n1": Formula("Size of the first sample, $n_1$"),
    "n2": Formula("Size of the second sample, $n_2$"),
}


class XAxis(NamedTuple):
    """The points gain `_x`, `_axis` (a key of `labels`) and `_series`.

    A line joins only neighbours of the same series. On an axis of names, `_x` counts the names,
    and `_tick` has each point's name.
    """

    factor: str
    scale: Literal["t", "numbers", "totals", "names", "own"]
    labels: dict[str, str]
    points: pd.DataFrame
    other_factors: list[str]  # which the rows, columns, lines and pages have to tell apart


def usual_x(view: View, points: pd.DataFrame, taken: Sequence[str]) -> str:
    """t or a swept parameter, whichever has more values. Or else n, the scenario or the method."""
    points = drawn(points)
    lengths = {"t": 0 if "t" in taken else points["t"].nunique()}
    is_all_swept = points["sweep"].isin(view.sweeps).all()
    if is_all_swept and "scenario" not in taken:
        for name in (name for name in view.parameters if name not in taken):
            lengths[name] = _line_length(view, points, name)
    longest = max(lengths, key=lengths.__getitem__)
    if lengths[longest] > 1:
        return longest if longest == "t" else SWEPT
    are_sizes_taken = "n" in taken or ("n1" in taken and "n2" in taken)
    if not are_sizes_taken and has_several_sizes(points):
        return "n"
    has_scenarios = points["scenario"].nunique() > 1
    is_taken = not {"scenario", "sweep", *view.parameters}.isdisjoint(taken)
    return "scenario" if has_scenarios and not is_taken else "method"


def has_several_sizes(points: pd.DataFrame) -> bool:
    """Whether some scenario is drawn at more than one pair of sample sizes."""
    return bool(drawn(points).groupby("scenario")["n"].nunique().max() > 1)


def _line_length(view: View, points: pd.DataFrame, parameter: str) -> int:
    """The most values that a parameter takes while all the others stay fixed."""
    others = ["sweep", *(name for name in view.parameters if name != parameter)]
    line, _ = view.numbered(points, others)
    return int(points[parameter].groupby(line).nunique().max())


def check_free(x: str, taken: Sequence[str]) -> None:
    if x in taken:
        raise InputError(f"{x} is on the x axis, so it cannot also tell the panels apart.")


def place(
    view: View, points: pd.DataFrame, x: str, factors: list[str], taken: Sequence[str]
) -> XAxis:
    """Put `x` on the axis. `factors` tell all points apart, and the user has placed `taken`."""
    points = points.assign(_x=0.0, _axis=x, _series=0)
    others = [factor for factor in factors if factor != x]
    if x == OWN:
        return XAxis(x, "own", {}, points, factors)
    if x == "t":
        return XAxis(x, "t", {x: T_LABEL}, points.assign(_x=points["t"]), others)
    if x in SIZES:
        return _by_size(view, points, x, factors, taken)
    if x == "true_difference":
        return _by_true_difference(view, points, factors, taken)
    if x in ("confidence", *view.options) and points[x].dtype.kind == "f":
        return XAxis(x, "numbers", {x: view.header(x)}, points.assign(_x=points[x]), others)
    if x in ("scenario", "method", *view.options):
        position = view.numbered(points, [x])[0]
        name = view.cell if x in view.options else view.label
        names = {level: name(x, level) for level in points[x].unique()}
        points = points.assign(_x=position, _series=position, _tick=points[x].map(names))
        return XAxis(x, "names", {x: view.header(x) if x in view.options else ""}, points, others)
    points = _by_parameter(view, points, x, taken)
    labels = {label: label for label in points["_axis"].unique()}
    return XAxis(x, "numbers", labels, points, factors)


def _by_parameter(view: View, points: pd.DataFrame, x: str, taken: Sequence[str]) -> pd.DataFrame:
    """The parameter on the axis is blanked, like any factor that changes along with it.

    Each sweep may have its own parameter there, so `_axis` holds the label itself.
    """
    is_swept = points["sweep"].isin(view.sweeps)
    parts = [points[~is_swept].assign(_x=np.nan)]
    free = [name for name in view.parameters if name not in taken] or view.parameters
    for _, part in points[is_swept].groupby("sweep", sort=False):
        name = max(free, key=lambda name: part[name].nunique()) if x == SWEPT else x
        check_free(name, taken)
        others = [other for other in free if other != name]
        if set(SIZES).isdisjoint(taken):
            others.append("n")
        tied = [other for other in others if _follows(part, other, name)]
        blanks = dict.fromkeys([name, *tied], np.nan)
        label = _parameter_label(view, part, name, tied)
        parts.append(part.assign(_x=part[name], _axis=label, **blanks))
    points = pd.concat(parts)
    return leave_out(points, points["_x"].isna(), NO_SWEEP)


def _follows(sweep: pd.DataFrame, factor: str, parameter: str) -> bool:
    """Whether `factor` changes in a sweep, and has one level at each value of `parameter`."""
    return sweep[factor].nunique() > 1 and sweep.groupby(parameter)[factor].nunique().max() == 1


def _parameter_label(view: View, sweep: pd.DataFrame, name: str, tied: list[str]) -> str:
    """Like "Parameter s", or "Parameter a, with b = 3, 1.5" in the order of the axis."""
    label = view.header(name)
    if name not in view.names and len(label) == 1:
        label = f"Parameter {label}"
    members = sweep.drop_duplicates(name).sort_values(name)
    for other in tied:
        values = [view.cell(other, value) for value in members[other]]
        is_short = len(values) <= _MOST_TIED_VALUES
        listed = ", ".join(values) if is_short else f"{values[0]}, ..., {values[-1]}"
        label += f", with {view.header(other)} = {listed}"
    return label


def _by_true_difference(
    view: View, points: pd.DataFrame, factors: list[str], taken: Sequence[str]
) -> XAxis:
    """A line follows each sweep's parameter. Scenarios outside a sweep are single points."""
    is_swept = points["sweep"].isin(view.sweeps)
    if is_swept.any():
        points = pd.concat([_by_parameter(view, points[is_swept], SWEPT, taken), points[~is_swept]])
    else:
        points = points.assign(_series=view.numbered(points, ["scenario"])[0])
        factors = [factor for factor in factors if factor not in ("scenario", "sweep")]
    x = "true_difference"
    points = leave_out(points.assign(_x=points[x], _axis=x), points[x].isna(), NO_TRUTH)
    label = "True value" if view.is_one_sample else "True difference, x − y"
    return XAxis(x, "numbers", {x: label}, points, factors)


def _by_size(
    view: View, points: pd.DataFrame, x: str, factors: list[str], taken: Sequence[str]
) -> XAxis:
    """Sizes that grow together stand on a numeric axis, and other pairs stand side by side."""
    others = [factor for factor in factors if factor not in SIZES]
    if x == "n" and ("n1" in taken or "n2" in taken):
        x = "n2" if "n1" in taken else "n1"
    if view.is_one_sample:
        return XAxis(x, "numbers", {x: _ONE_SIZE}, points.assign(_x=points["n1"], _axis=x), others)

    pairs = points.drop_duplicates("n").set_index("n")
    pairs = pairs[["n1", "n2"]].sort_values(["n1", "n2"])
    divisor = np.gcd(pairs["n1"], pairs["n2"])
    ratios = (pairs["n1"] // divisor).astype(str) + " : " + (pairs["n2"] // divisor).astype(str)
    points = points.assign(_axis=x, _ratio=points["n"].map("n₁ : n₂ = " + ratios))
    quotients = pairs["n1"] / pairs["n2"]
    are_alike = quotients.max() <= _ALIKE * quotients.min()
    do_grow_together = are_alike and pairs["n2"].is_monotonic_increasing
    varying = [size for size in ("n1", "n2") if pairs[size].nunique() > 1]
    if x == "n" and len(varying) == 1:  # the other size is the same in every pair
        x = varying[0]
        points = points.assign(_axis=x)
    if x != "n":
        other_size = "n2" if x == "n1" else "n1"
        is_along = do_grow_together and other_size in varying and pairs[x].is_unique
        if other_size in taken or not is_along:
            is_by_ratio = other_size not in taken and ratios.nunique() < pairs[other_size].nunique()
            others.insert(others.index("t"), "_ratio" if is_by_ratio else other_size)
        return XAxis(x, "numbers", {x: _SIZE_LABELS[x]}, points.assign(_x=points[x]), others)

    if (pairs["n1"] == pairs["n2"]).all():
        return XAxis(x, "numbers", {x: _EACH_SIZE}, points.assign(_x=points["n1"]), others)
    if do_grow_together:
        total = points["n1"] + points["n2"]
        return XAxis(x, "totals", {x: _BOTH_SIZES}, points.assign(_x=total), others)
    # The pairs of one ratio stand together, and only they are joined.
    series = pd.Series(pd.factorize(ratios)[0], pairs.index)
    in_order = series.sort_values(kind="stable").index
    points = points.assign(
        _x=in_order.get_indexer(points["n"]),
        _series=points["n"].map(series),
        _tick=points["n"].map({n: view.cell("n", n) for n in pairs.index}),
    )
    return XAxis(x, "names", {x: _BOTH_SIZES}, points, others)
