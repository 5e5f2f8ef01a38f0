"""A ranking in sentences, tables and records."""

from typing import Any

import numpy as np
import pandas as pd

from glorenz.comparison.fields import RankingFields
from glorenz.comparison.reporting.records import RECORDED_OPTIONS, group_record
from glorenz.comparison.reporting.tables import (
    format_for,
    incomes_of_indices,
    labelled,
    pvalue_cell,
    short,
    table_of_rows,
    title_of_ordinates,
    whole_report,
)
from glorenz.inference.findings import grid_in_words
from glorenz.inference.measures import index_named
from glorenz.output.tables import T_HEADER, Table, number, render
from glorenz.output.tables.model import Columns
from glorenz.output.words import counted, in_series

_ERROR = "_standard_error"
_NAME_WIDTH = 24


def conclusion(result: RankingFields) -> str:
    return " ".join(_sentences(result))


def _sentences(result: RankingFields) -> list[str]:
    """Who dominates whom, and which pairs are not ranked. One group gets no sentence."""
    if result.pairs.empty:
        return []
    dominates, curve = result.dominates, result.curve
    t = _tested_t(result)
    grid = grid_in_words(t)
    pairs = result.pairs[["x", "y", "left_out"]].to_numpy()
    left_out = {frozenset([x, y]): points for x, y, points in pairs}

    def with_its_grid(high: str, low: str) -> str:
        points = left_out[frozenset([high, low])]
        return f"{low} (with too few values for t = {points})" if points else low

    found = [
        f"{high} dominates {in_series(with_its_grid(high, low) for low in lower)}."
        for high, lower in dominates.items()
        if lower
    ]
    if not found:
        return [
            f"On {grid}, no group's {curve.noun} is shown to dominate another's, so no pair is "
            "ranked. That does not show that the groups are equal."
        ]
    meaning = "which means more equal incomes" if curve.is_relative else "so it is better off"
    opening = f"On {grid}, a group dominates if its {curve.noun} is higher at every t, {meaning}."
    if len(t) == 1:
        opening = (
            f"Only t = {t[0]:g} was tested, so a group dominates if its {curve.noun} is higher "
            "there. That says nothing of the rest of the curves."
        )
    order = list(dominates)
    unranked = []
    for position, name in enumerate(order):
        later = order[position + 1 :]
        others = [b for b in later if b not in dominates[name] and name not in dominates[b]]
        if others:
            unranked.append(f"{name} is not ranked against {in_series(others)}.")
    return [opening, *found, *(unranked or ["Every pair is ranked."])]


def _tested_t(result: RankingFields) -> list[float]:
    t = np.array(result.recipe.t)
    return t[~result.curve.fixed(t)].tolist()


def caption(result: RankingFields) -> str:
    """For the figure, whose marks do not show at which t they hold."""
    text = f"{heading(result)}, on {grid_in_words(_tested_t(result))}."
    if left_out := result.pairs["left_out"].ne("").sum():
        text += f" For {counted(left_out, 'pair')}, some t have too few values and are left out."
    return text


def for_reading(result: RankingFields, format: str) -> str:
    """The whole report, in the format `table`, `markdown`, `latex` or `html`."""
    notes = [*result.remarks, *result.adjustments, *result.design]
    tables = [table_of_rows(result.names, result.samples, notes), _groups(result), _curves(result)]
    if result.pairs.empty:
        return render(tables, format)
    finding = labelled(heading(result), conclusion(result), format)
    body = render([*tables, _pairs(result)], format)
    return whole_report(finding, result.cautions, body, format)


def heading(result: RankingFields) -> str:
    pairs = len(result.pairs)
    together = f", for all {pairs:,} pairs together" if pairs > 1 else ""
    return f"Ranking at the level {result.recipe.alpha:g}{together}"


def _with_errors(estimates: pd.Series, errors: pd.Series) -> Columns:
    """Two columns, with the digits that show the smallest standard error."""
    sizes = errors[errors > 0] if (errors > 0).any() else estimates.abs()
    form = format_for(10 * sizes.min())
    return [
        ("estimate", [number(value, form) for value in estimates]),
        ("s.e.", [number(value, form) for value in errors]),
    ]


def _groups(result: RankingFields) -> Table:
    groups, recipe = result.groups, result.recipe
    columns: Columns = [
        ("group", [short(name, _NAME_WIDTH) for name in result.names]),
        ("n", [f"{n:,}" for n in groups["n"]]),
    ]
    indices = [name.removesuffix(_ERROR) for name in groups if name.endswith(_ERROR)]
    for name in indices:
        columns += _with_errors(groups[name], groups[name + _ERROR])
    title = f"Means and indices of {incomes_of_indices(recipe)}"
    spans = [(index_named(name).noun, 2) for name in indices]
    notes = []
    if groups.isna().any(axis=None):
        notes.append("A dash: the mean is not above 0, or the group lies in one sampling unit.")
    return Table(title, columns, frozenset({"group"}), spans=spans, notes=notes, stacked=True)


def _curves(result: RankingFields) -> Table:
    columns: Columns = [(T_HEADER, [f"{t:g}" for t in result.recipe.t])]
    rows, points = result.ordinates, len(result.recipe.t)
    both = _with_errors(rows["ordinate"], rows["standard_error"])
    for start in range(0, len(rows), points):
        columns += [(header, cells[start : start + points]) for header, cells in both]
    spans = [(short(name, _NAME_WIDTH), 2) for name in result.names]
    title = title_of_ordinates(result.curve, result.recipe)
    return Table(title, columns, spans=spans, stacked=True)


def _pairs(result: RankingFields) -> Table:
    pairs, recipe = result.pairs, result.recipe
    findings = [
        finding if pd.isna(up_to) else finding.replace("somewhere", f"up to t = {up_to:g}")
        for finding, up_to in zip(pairs["finding"], pairs["higher_up_to"], strict=True)
    ]
    columns: Columns = [
        *((side, [short(name, _NAME_WIDTH) for name in pairs[side]]) for side in "xy"),
        ("finding", findings),
        ("adjusted p", [pvalue_cell(p) for p in pairs["adjusted_pvalue"]]),
    ]
    if pairs["left_out"].ne("").any():
        columns.append(("too few values for t", pairs["left_out"].tolist()))
    notes = [
        f"Each pair is tested at the level {recipe.alpha:g} / {len(pairs):,}, with "
        f"{recipe.permutations:,} draws and the seed {recipe.seed}. The p-value is that of maxt "
        f"for equal curves, times {len(pairs):,}."
    ]
    is_tested = pairs["adjusted_pvalue"].notna()
    if not is_tested.all():
        notes.append(
            "A dash: the pair could not be tested, as a group lies in one sampling unit, or no t "
            "has enough values that vary."
        )
    if guarded := (is_tested & (pairs["resampling"] == "guarded")).sum():
        notes.append(f"The guarded test serves {counted(guarded, 'pair')}.")
    return Table(
        "The finding for each pair", columns, frozenset({"x", "y", "finding"}), notes=notes, keys=2
    )


def csv_rows(result: RankingFields) -> pd.DataFrame:
    """A row for each pair, with the summaries of both its groups. One group has its ordinates."""
    as_is = " ".join(result.recipe.as_is)
    if result.pairs.empty:
        return result.ordinates.merge(result.groups).assign(as_is=as_is)
    rows = result.pairs
    for side in "xy":
        rows = rows.join(result.groups.set_index("group").add_suffix(f"_{side}"), on=side)
    return rows.assign(as_is=as_is)


def json_record(result: RankingFields) -> dict[str, Any]:
    groups = []
    for summary, sample in zip(result.groups.to_dict("records"), result.samples, strict=True):
        name = summary.pop("group")
        ordinates = result.ordinates[result.ordinates["group"] == name].drop(columns="group")
        groups.append(group_record(name, sample) | summary | {"ordinates": ordinates})
    return {
        "conclusion": conclusion(result),
        "curve": result.curve.name,
        **result.recipe.model_dump(include=RECORDED_OPTIONS),
        "remarks": result.remarks,
        "adjustments": result.adjustments,
        "design": result.design,
        "groups": groups,
        "pairs": result.pairs,
        "warnings": result.cautions,
    }
