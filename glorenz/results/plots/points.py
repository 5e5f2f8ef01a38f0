"""The points of a plot: a view's rows, with the value to draw or the reason for leaving it out.

A point that is left out stays in the frame, so that the lines break at it and a note can name it.
Columns that the plots add start with an underscore, which no swept parameter does.
"""

import pandas as pd

from glorenz.errors import InputError

# Each reason completes "Not shown ...".
TRUE_NULL = "where the null is true"
FALSE_NULL = "where the null is false"
INSIDE_NULL = "inside the null, where a test may rightly reject less often"
TRIVIAL = "where all curves have the same value"
NO_RESULT = "for lack of a result"
NO_TRUTH = "where the truth is unknown"
NO_SWEEP = "where nothing is swept"


def points_of(rows: pd.DataFrame, value: str, rate: str | None = None) -> pd.DataFrame:
    """The rows with `_y` and `_reason`. `rate` is "size" or "power" to keep only such rates."""
    if rows["trivial"].all():
        raise InputError(
            "Any two curves are equal at t = 0, and Lorenz curves at t = 1, so plots leave those "
            "out. Select other t."
        )
    points = rows.assign(_y=rows[value], _reason="", _result=rows.index)
    points = leave_out(points, rows["trivial"], TRIVIAL)
    if rate == "power":  # a rate of unknown kind stays
        points = leave_out(points, rows["kind"] == "size", TRUE_NULL)
    elif rate == "size":
        points = leave_out(points, rows["null_state"] == "false", FALSE_NULL)
        points = leave_out(points, rows["null_state"] == "inside", INSIDE_NULL)
        points = leave_out(points, rows["null_state"] == "unknown", NO_TRUTH)
    if rate and drawn(points).empty:
        truth, other = ("true", "power") if rate == "size" else ("false", "size")
        raise InputError(
            f"The selection has no results where the null is {truth}. Try --kind {other}, or other "
            f"scenarios than: {', '.join(rows['scenario'].unique()[:10])}."
        )
    if "baseline" in rows:
        points = _without_withheld(points)
    points = leave_out(points, rows[value].isna(), NO_RESULT)
    if drawn(points).empty:
        raise InputError(
            f"The selection has no {value.replace('_', ' ')} to draw: no work is done, or "
            "the truth is unknown. See `glorenz-sim status`."
        )
    return points


def _without_withheld(points: pd.DataFrame) -> pd.DataFrame:
    reasons = [reason for reason in drawn(points)["withheld"].unique() if reason]
    for reason in reasons:
        points = leave_out(points, points["withheld"] == reason, f"where {reason}")
    if drawn(points).empty:
        raise InputError(
            f"There is no size-adjusted power to draw, as {', or '.join(reasons)}. Draw the "
            "unadjusted rates, with --kind power."
        )
    return points


def leave_out(points: pd.DataFrame, which: pd.Series, reason: str) -> pd.DataFrame:
    """A point keeps the first reason that it is given."""
    is_new = which & (points["_reason"] == "")
    return points.assign(_reason=points["_reason"].mask(is_new, reason))


def drawn(points: pd.DataFrame) -> pd.DataFrame:
    return points[points["_reason"] == ""]


def repeated_along(points: pd.DataFrame, factor: str) -> pd.DataFrame:
    """Repeat the points that have no level of `factor` at each level that others are drawn at.

    So a whole-curve test stands beside the pointwise tests, whichever t a panel shows, and a
    method that lacks a swept option stands beside those that have it.
    """
    levels = drawn(points)[factor].dropna().unique()
    has_none = points[factor].isna()
    if not len(levels) or not has_none.any():
        return points
    copies = [points[has_none].assign(**{factor: level}) for level in levels]
    return pd.concat([points[~has_none], *copies], ignore_index=True)
