"""A comparison for programs to read: the rows of its CSV, and its JSON record."""

import math
from dataclasses import asdict
from typing import Any

import pandas as pd

from glorenz.comparison.fields import ComparisonFields
from glorenz.data.groups import IN_OTHER_GROUP, Group
from glorenz.output.words import counted

RECORDED_OPTIONS = {"value", "log", "weight", "alpha", "seed", "permutations"}
RECORDED_OPTIONS |= {"price_index", "divide_by", "count", "as_is"}
_OF_AN_INDEX = "x", "y", "difference", "standard_error", "interval_low", "interval_high", "pvalue"


def csv_rows(result: ComparisonFields) -> pd.DataFrame:
    """A row for each t and method. Each repeats what holds for the whole comparison."""
    columns: dict[str, Any] = {
        "x": result.names[0],
        "y": result.names[1],
        "n1": result.n1,
        "n2": result.n2,
        "df": math.nan if result.df is None else result.df,
        "curve": result.curve.name,
        "finding": result.finding.value,
        "curve_pvalue": result.pvalue,
        "resampling": result.resampling,
        "higher_up_to": math.nan if result.higher_up_to is None else result.higher_up_to,
        "as_is": " ".join(result.recipe.as_is),
    }
    for name, index in ({"gini": None} | dict(result.indices)).items():
        for field in _OF_AN_INDEX:
            columns[f"{name}_{field}"] = getattr(index, field) if index else math.nan
    return result.tests.merge(result.ordinates).assign(**columns)


def notes_on_rows(names: list[str], groups: list[Group]) -> list[str]:
    """The rows that were dropped or stand out, for which CSV has no room."""
    notes = []
    for name, group in zip(names, groups, strict=True):
        if group.dropped.keys() - {IN_OTHER_GROUP}:
            reasons = "; ".join(f"{count:,} {reason}" for reason, count in group.dropped.items())
            kept = f"kept {group.rows_kept:,} of {group.rows_read:,} rows"
            notes.append(f"{name}: {kept}. Dropped: {reasons}.")
        notes += [f"{name}: {counted(n, 'row')} {how}." for how, n in group.noted.items()]
    return notes


def group_record(name: str, group: Group) -> dict[str, Any]:
    return {
        "name": name,
        "file": str(group.file),
        "rows_read": group.rows_read,
        "rows_kept": group.rows_kept,
        "dropped": group.dropped,
        "noted": group.noted,
    }


def json_record(result: ComparisonFields) -> dict[str, Any]:
    options = RECORDED_OPTIONS | {"x_value", "y_value"}
    maxt = {"method": "maxt", "statistic": result.statistic, "pvalue": result.pvalue}
    return {
        "finding": result.finding.value,
        "higher_up_to": result.higher_up_to,
        "conclusion": result.conclusion,
        "resampling": result.resampling,
        "n1": result.n1,
        "n2": result.n2,
        **result.recipe.model_dump(include=options),
        "paired": result.is_paired,
        "remarks": result.remarks,
        "adjustments": result.adjustments,
        "design": result.design,
        "df": result.df,
        "groups": list(map(group_record, result.names, result.groups)),
        "tests": result.tests.merge(result.ordinates),
        "curve": maxt | {"name": result.curve.name},
        "curve_tests": result.curve_tests,
        "covariance": None if result.covariance is None else result.covariance.tolist(),
        "gini": result.gini and asdict(result.gini),
        "indices": {name: asdict(index) for name, index in result.indices.items()},
        "warnings": result.cautions,
    }
