"""What a figure says in words: what all its panels share, and what it does not show."""

from itertools import groupby

import numpy as np
import pandas as pd

from glorenz.output.words import counted, in_series
from glorenz.results.adjustment import without_baseline
from glorenz.results.plots.layout import Layout
from glorenz.results.plots.points import FALSE_NULL, INSIDE_NULL, NO_SWEEP, TRUE_NULL
from glorenz.results.view import View

_MOST_LEVELS = 8  # that are listed one by one
_MOST_SCENARIOS = 4
_LONGEST_DESCRIPTION = 70  # characters


def shared_levels(view: View, layout: Layout, shown: pd.DataFrame) -> str:
    """The title of a page: each factor that has one level there, and is named nowhere else."""
    places = layout.places
    elsewhere = {*places.rows, *places.columns, *places.lines}
    shared = [
        factor
        for factor in layout.axis.other_factors
        if factor not in elsewhere and shown[factor].nunique(dropna=False) == 1
    ]
    first = shown.iloc[0].dropna()
    names = [factor for factor in shared if factor in ("scenario", "sweep")]
    levels = view.labels(first, [f for f in shared if f in first.index and f not in names])
    if not names:
        return levels
    scenario = first[names[0]]
    name, populations = view.label(names[0], scenario), view.describe(scenario)
    is_name_enough = scenario in view.names or populations == name
    if is_name_enough or len(populations) > _LONGEST_DESCRIPTION:
        return f"{name}, {levels}" if levels else name
    return f"{name}: {populations}\n{levels}".strip()


def levels_elsewhere(view: View, layout: Layout, shown: pd.DataFrame, others: pd.DataFrame) -> str:
    """The levels that the points `others` have, and the points `shown` lack."""
    places, points = layout.places, layout.points
    groups = [*places.pages, places.rows, places.columns]
    if layout.axis.scale == "names":
        groups.append([layout.axis.factor])
    lists = []
    for factors in groups:
        number, firsts = view.numbered(points, factors)
        number = pd.Series(number, points.index)
        lacking = np.setdiff1d(number[others.index], number[shown.index])
        if len(lacking):
            lists.append(_listed(view, points.iloc[firsts], factors, lacking.tolist()))
    return "; ".join(lists)


def value_range(points: pd.DataFrame, quantity: str) -> str:
    """Like "There the coverage is 0.76 to 0.97.", so that no hidden result comes as a surprise."""
    if not quantity:
        return ""
    low, high = (_rounded(value) for value in (points["_y"].min(), points["_y"].max()))
    return f"There the {quantity} is {low if low == high else f'{low} to {high}'}."


def left_out_notes(view: View, layout: Layout, quantity: str) -> list[str]:
    """A sentence for each reason for which points are on no page."""
    left_out, points = layout.left_out, layout.points
    if left_out.empty:
        return []
    # A plot of sizes need not list the alternatives, nor a plot of power the null scenarios.
    is_obvious = left_out["_reason"].isin([TRUE_NULL, FALSE_NULL])
    is_obvious &= ~left_out["sweep"].isin(points["sweep"].unique())
    notes = []
    for reason, part in left_out[~is_obvious].groupby("_reason", sort=False):
        notes.append(f"Not shown {reason}: {_which(view, part, points)}.")
        if reason in (INSIDE_NULL, NO_SWEEP) and part["_y"].notna().any():
            notes.append(value_range(part, quantity))
    return notes


def baseline_note(view: View) -> str:
    """A sentence on the scenarios that a plot of size-adjusted power has to do without."""
    is_adjusted = "unadjusted_rate" in view.rows
    names = without_baseline(view.selection) if is_adjusted else []
    if not names:
        return ""
    is_long = len(names) > _MOST_SCENARIOS
    which = counted(len(names), "scenario") if is_long else in_series(map(view.name, names))
    return f"Not shown for lack of a baseline: {which}."


def _which(view: View, left_out: pd.DataFrame, points: pd.DataFrame) -> str:
    """The values of t or the scenarios of points that are left out, and any particular methods."""
    if "t" in points and left_out["t"].notna().all() and not left_out["t"].isin(points["t"]).any():
        return _all_listed(view, left_out, "t")
    if _are_whole_cases(left_out, points):
        return _cases(view, left_out, points)
    is_scenario_drawn = left_out["scenario"].isin(points["scenario"].unique())
    return "; ".join(_cases(view, part, points) for _, part in left_out.groupby(is_scenario_drawn))


def _are_whole_cases(left_out: pd.DataFrame, points: pd.DataFrame) -> bool:
    """Whether each of these methods is left out of each of these scenarios altogether."""
    cases = left_out[["scenario", "method"]].drop_duplicates()
    is_crossed = len(cases) == cases["scenario"].nunique() * cases["method"].nunique()
    return is_crossed and cases.merge(points[["scenario", "method"]]).empty


def _cases(view: View, left_out: pd.DataFrame, points: pd.DataFrame) -> str:
    """Like "null", "supt in a and b", or "some results in a"."""
    scenarios = _scenarios(view, left_out)
    are_whole = _are_whole_cases(left_out, points)
    has_every_method = points["method"].isin(left_out["method"].unique()).all()
    if not has_every_method:
        cases = f"{_all_listed(view, left_out, 'method')} in {scenarios}"
        return cases if are_whole else f"some results of {cases}"
    is_any_drawn = left_out["scenario"].isin(points["scenario"].unique()).any()
    return f"some results in {scenarios}" if is_any_drawn else scenarios


def _scenarios(view: View, points: pd.DataFrame) -> str:
    firsts = points.drop_duplicates("scenario")
    if len(firsts) > _MOST_SCENARIOS:
        return counted(len(firsts), "scenario")
    names = [view.label("scenario", name) for name in firsts["scenario"]]
    if view.rows["sweep"].nunique() == 1:  # the title names the sweep
        sweep = view.name(firsts["sweep"].iloc[0])
        names = [name.removeprefix(f"{sweep}, ") for name in names]
    return in_series(f"({name})" if "," in name else name for name in names)


def _all_listed(view: View, points: pd.DataFrame, factor: str) -> str:
    firsts = view.numbered(points, [factor])[1]
    return _listed(view, points.iloc[firsts], [factor], list(range(len(firsts))))


def _listed(view: View, levels: pd.DataFrame, factors: list[str], chosen: list[int]) -> str:
    """Like "t = 0.1, 0.3 and 0.9". In a long list, neighbours shrink to "0.1 to 0.4"."""
    records = levels[factors].to_dict("records")
    is_plain = len(factors) == 1 and factors != ["scenario"]

    def name(i: int) -> str:
        if is_plain and i != chosen[0]:  # the first level has named the factor
            return view.cell(factors[0], records[i][factors[0]])
        return view.labels(records[i], factors)

    def name_of_run(run: list[int]) -> str:
        return f"{name(run[0])} to {name(run[-1])}" if len(run) > 1 else name(run[0])

    if len(chosen) <= _MOST_LEVELS:
        names = [name(i) for i in chosen]
    else:
        neighbours = groupby(enumerate(chosen), lambda pair: pair[1] - pair[0])
        runs = [[i for _, i in run] for _, run in neighbours]
        if len(runs) > _MOST_LEVELS:  # then the few that are shown say more
            return f"{len(chosen):,} other values of {', '.join(map(view.header, factors))}"
        names = [name_of_run(run) for run in runs]
    have_commas = not is_plain and any("," in each for each in names)
    return "; ".join(names) if have_commas else in_series(names)


def _rounded(value: float) -> str:
    text = f"{value:.3g}" if abs(value) < 1000 else f"{value:,.0f}"
    return text.replace("-", "−")
