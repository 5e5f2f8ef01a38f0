"""The numbers in a table: which to show, under what header, and with how many digits."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from glorenz.output.tables import number
from glorenz.results.rows import summary_of
from glorenz.results.selection import checked_key, typed_keys

_HEADERS = {
    "rejection_rate": "Rate",
    "mean_length": "Length",
    "rmse": "RMSE",
    "miss_low": "Too low",
    "miss_high": "Too high",
    "wilson_low": "Lower",
    "wilson_high": "Upper",
    "undefined": "Undef.",
    "undefined_share": "Undef.",
    "infinite": "Infin.",
    "pvalue": "p",
    "empirical_se": "Emp. SE",
    "model_se": "Model SE",
    "upper_quantile": "Quantile",
    "upper_quantile_low": "Lower",
    "upper_quantile_high": "Upper",
    "reference_quantile": "Reference",
}
# The columns that are no rates, each with the one whose size sets its decimals.
_AMOUNTS = {
    **{name: name for name in ("mean_length", "true_difference", "true_value")},
    **dict.fromkeys(["bias", "rmse", "empirical_se", "model_se"], "rmse"),
    **dict.fromkeys(
        ["upper_quantile", "upper_quantile_low", "upper_quantile_high"], "upper_quantile"
    ),
    "reference_quantile": "reference_quantile",
}
_NO_STATISTICS = ("t", "alpha", "n1", "n2", "confidence")


class Style(NamedTuple):
    """The user's choices that do not arrange a table."""

    format: str
    shown: tuple[str, ...] = ()  # columns of the query; by default the usual ones
    digits: int | None = None


def main_statistics(rows: pd.DataFrame) -> tuple[str, ...]:
    """The columns of the rows' main result, its standard error, and any other usual one."""
    if "coverage" in rows:
        return "coverage", "coverage_se", "mean_length"
    if "model_se" in rows:
        return "bias", "bias_se", "empirical_se", "model_se", "rmse"
    return summary_of(rows).main_columns


def is_error(column: str) -> bool:
    """Whether it is the Monte Carlo error of another column."""
    return column.endswith("_se") and column not in _AMOUNTS


def checked_statistics(show: Sequence[str] | str | None, rows: pd.DataFrame) -> tuple[str, ...]:
    """The columns that `show` names, in full or for short."""
    value, error, *_ = main_statistics(rows)
    short = {"se": error}
    if "mean_length" in rows:
        short["length"] = "mean_length"
    if "true_value" in rows:  # one sample has no difference
        short["true_difference"] = "true_value"
    if value == "rejection_rate":
        short["rate"] = value
    numbers = [n for n in rows if rows[n].dtype.kind in "if" and n not in _NO_STATISTICS]
    names = (checked_key(name, [*short, *numbers], "show") for name in typed_keys(show))
    return tuple(dict.fromkeys(short.get(name, name) for name in names))


def header_of(column: str) -> str:
    if is_error(column):
        return "SE"
    return _HEADERS.get(column, column.replace("_", " ").capitalize())


def form_of(column: str, rows: pd.DataFrame, digits: int | None = None) -> str:
    """A column's format. Rates have the paper's 3 decimals, and more for finer results."""
    if rows[column].dtype.kind == "i":
        return ",.0f"
    if column in ("pvalue", "critical_pvalue"):
        return ".2g" if digits is None else f".{digits}f"
    if column == "undefined_share":
        return ".1%"
    quantity = _quantity_of(column)
    if digits is None and quantity in _AMOUNTS:
        digits = _digits_of_amounts(quantity, rows)
        if digits is None:
            return ".2e"
    elif digits is None:
        for_error = len(str(rows["replications"].to_numpy().max())) // 2 + 1
        level = rows["alpha"].to_numpy().min() if "alpha" in rows else 0.05
        for_level = 1 - math.floor(math.log10(level))
        digits = max(3, for_error, for_level)
    return f".{digits + 1}f" if is_error(column) else f".{digits}f"


def _digits_of_amounts(column: str, rows: pd.DataFrame) -> int | None:
    """The decimals that give the median three figures. None if powers of ten would read better."""
    reference = _AMOUNTS[column]
    if rows[reference].isna().all():  # as where the truth is unknown
        reference = column
    amounts = np.abs(rows[reference].to_numpy())
    amounts = amounts[(amounts > 0) & (amounts < np.inf)]
    if not len(amounts):
        return 3
    digits = max(2 - math.floor(math.log10(np.median(amounts))), 0)
    if column == "mean_length" and amounts.min() < 100 / 10**digits:
        digits += 1
    return None if digits > 7 or amounts.max() > 1e8 else digits


def cells_of(column: str, rows: pd.DataFrame, digits: int | None = None) -> list[str]:
    """A column in its format, but for amounts on quite another scale, which get their own."""
    forms = np.full(len(rows), form_of(column, rows, digits), object)
    quantity = _quantity_of(column)
    if digits is None and quantity in _AMOUNTS:
        usual = _digits_of_amounts(quantity, rows)
        # A test's statistic has its own scale, and an estimate that of its measure.
        sets_the_scale = "method" if "upper_quantile" in rows else "measure"
        for places in rows.groupby(["scenario", sets_the_scale], observed=True).indices.values():
            alike = rows.iloc[places]
            if _are_far_apart(_digits_of_amounts(quantity, alike), usual) and alike[column].any():
                forms[places] = form_of(column, alike)
    return [number(value, form) for value, form in zip(rows[column].tolist(), forms, strict=True)]


def _are_far_apart(digits: int | None, other: int | None) -> bool:
    """Whether two numbers of decimals differ by 2 or more. None stands for powers of ten."""
    if digits is None or other is None:
        return digits != other
    return abs(digits - other) > 1


def _quantity_of(column: str) -> str:
    """The column itself, or the one whose Monte Carlo error it is."""
    return column.removesuffix("_se") if is_error(column) else column
