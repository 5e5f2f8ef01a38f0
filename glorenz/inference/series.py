"""Matching pandas Series that belong together, such as incomes and their weights."""

import inspect
import traceback
import warnings
from typing import Any

from glorenz.errors import DataWarning


def aligned(name: str, values: Any, lead_name: str, lead: Any) -> Any:
    """`values` in the order of `lead`, if both are pandas Series."""
    if not (hasattr(values, "reindex") and hasattr(lead, "reindex")) or values.ndim != 1:
        return values
    if values.index.equals(lead.index) or len(values) != len(lead):
        return values
    is_reordered = lead.index.is_unique and bool(lead.index.isin(values.index).all())
    how = (
        "index. To match them by position, pass `.to_numpy()` of each."
        if is_reordered
        else "position. If that is right, pass `.to_numpy()` of each; if not, give them one index."
    )
    message = f"The indexes of {lead_name} and {name} differ, so their values were matched by {how}"
    warnings.warn(message, DataWarning, stacklevel=_depth_of_caller())
    return values.reindex(lead.index) if is_reordered else values


def _depth_of_caller() -> int:
    """The stack level of the first frame outside this package."""
    frames = enumerate(traceback.walk_stack(inspect.currentframe()))
    return next(
        (i for i, (f, _) in frames if not f.f_globals.get("__name__", "").startswith("glorenz.")), 1
    )
