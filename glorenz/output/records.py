"""Tables for programs to read: CSV and JSON, at full precision."""

import json
import math
from typing import Any

import pandas as pd

from glorenz.output.escaping import spreadsheet_text


def as_data(frame: pd.DataFrame, format: str) -> str:
    return as_csv(frame) if format == "csv" else as_json(frame)


def as_csv(frame: pd.DataFrame) -> str:
    """NaN is an empty cell."""
    words = [name for name, kind in frame.dtypes.items() if kind.kind == "O"]
    safe = frame.assign(**{name: frame[name].map(spreadsheet_text) for name in words})
    return safe.rename(columns=spreadsheet_text).to_csv(index=False, lineterminator="\n")


def as_json(content: Any) -> str:
    """Strict JSON: NaN is null, and an infinity is the text "inf" or "-inf"."""
    return json.dumps(_plain(content), indent=1, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if isinstance(value, pd.DataFrame):
        return _plain(value.to_dict("records"))
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list) else value
