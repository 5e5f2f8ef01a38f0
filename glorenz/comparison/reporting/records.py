"""A comparison for programs to read: the rows of its CSV, and its JSON record."""

import math
from dataclasses import asdict
from typing import Any

import pandas as pd

from glorenz.comparison.fields import ComparisonFields
from glorenz.data.groups import IN_OTHER_GROUP
from glorenz.output.words import counted


def csv_rows(result: ComparisonFields) -> pd.DataFrame:
    """The rows of the CSV. New columns go at the end, as programs may read them by position."""
    rows = result.tests.merge(result.ordinates)
    cut = rows.columns.get_loc("standard_error")
    about_the_curves = {
        "x": result.names[0],
        "y": result.names[1],
        "n1": result.n1,
        "n2": result.n2,
        "curve_pvalue": result.pvalue,
        "verdict": result.verdict.value,
        "finding": result.finding.value,
        "curve": result.curve.name,
    }
    last: dict[str, Any] = {"df": math.nan if result.df is None else result.df}
    for name in "x", "y", "difference", "standard_error", "pvalue":
        last[f"gini_{name}"] = getattr(result.gini, name) if result.gini else math.nan
    last["resampling"] = result.resampling
    last["rests_on_tail"] = result.rests_on_tail
    last["gini_rests_on_tail"] = bool(result.gini and result.gini.rests_on_tail)
    last["as_is"] = " ".join(result.recipe.as_is)
    left = rows.iloc[:, :cut].assign(**about_the_curves)
    right = rows.iloc[:, cut:].assign(**last)
    return left.join(right)


def notes_beside_csv(result: ComparisonFields) -> list[str]:
    """The dropped rows, the adjustments and the design, for which CSV has no room."""
    notes = []
    for side, name, group in zip("xy", result.names, result.groups, strict=True):
        if group.dropped.keys() - {IN_OTHER_GROUP}:
            reasons = "; ".join(f"{count:,} {reason}" for reason, count in group.dropped.items())
            kept = f"kept {group.rows_kept:,} of {group.rows_read:,} rows"
            notes.append(f"{side} ({name}): {kept}. Dropped: {reasons}.")
        notes += [f"{side} ({name}): {counted(n, 'row')} {how}." for how, n in group.noted.items()]
    if result.recipe.resampling == "guarded":  # else this was a warning
        notes.append(result.finding_cautions[0])
    return [*notes, *result.remarks, *result.adjustments, *result.design]


def json_record(result: ComparisonFields) -> dict[str, Any]:
    groups = [
        {
            "name": name,
            "file": str(group.file),
            "rows_read": group.rows_read,
            "rows_kept": group.rows_kept,
            "dropped": group.dropped,
            "noted": group.noted,
        }
        for name, group in zip(result.names, result.groups, strict=True)
    ]
    options = {"value", "x_value", "y_value", "log", "weight", "alpha", "seed", "permutations"}
    options |= {"price_index", "divide_by", "count", "as_is"}
    maxt = {"method": "maxt", "statistic": result.statistic, "pvalue": result.pvalue}
    return {
        "finding": result.finding.value,
        "conclusion": result.conclusion,
        "resampling": result.resampling,
        "rests_on_tail": result.rests_on_tail,
        "n1": result.n1,
        "n2": result.n2,
        **result.recipe.model_dump(include=options),
        "paired": result.is_paired,
        "remarks": result.remarks,
        "adjustments": result.adjustments,
        "design": result.design,
        "df": result.df,
        "groups": groups,
        "tests": result.tests.merge(result.ordinates),
        "curve": maxt | {"name": result.curve.name},
        "curve_tests": result.curve_tests,
        "covariance": None if result.covariance is None else result.covariance.tolist(),
        "gini": result.gini and asdict(result.gini),
        "verdict": result.verdict.value,
        "warnings": result.cautions,
    }
