"""What a config swept, as columns of a query: scenarios' parameters and methods' options."""

import json

import pandas as pd

from glorenz.store.table import ResultTable
from glorenz.study.parameters import has_other_meaning, value_label
from glorenz.summaries import SUMMARIES

SWEEP = "method_sweep"  # the column with the name that a swept method's members share


def parameter_column(parameter: str) -> str:
    """A parameter like `measure`, whose name a query already uses, becomes `parameter_measure`."""
    return f"parameter_{parameter}" if _is_taken(parameter) else parameter


def swept_methods(table: ResultTable) -> pd.DataFrame:
    """A row for each member of a swept method, by its label, with `SWEEP` and each option.

    An option has numbers, with NaN for the methods that lack it, or else text, with "".
    """
    members = {}
    for method, standing in zip(table.labels.methods, table.standings, strict=True):
        if method.sweep and not standing.is_superseded:
            values = json.loads(method.options).items()
            columns = {_option_column(option, table): value for option, value in values}
            members[standing.shown_as] = {SWEEP: method.sweep} | columns
    swept = pd.DataFrame.from_dict(members, orient="index")
    for name, values in swept.items():
        if any(isinstance(value, str) for value in values):
            swept[name] = ["" if pd.isna(value) else value_label(value) for value in values]
        else:
            swept[name] = values.astype(float)
    return swept


def _option_column(option: str, table: ResultTable) -> str:
    """An option like `alpha` becomes `option_alpha`."""
    is_parameter = option.lower() in map(str.lower, table.labels.parameters)
    return f"option_{option}" if is_parameter or _is_taken(option) else option


def _is_taken(name: str) -> bool:
    columns = {"measure", "withheld", "outdated", "reference"}
    for summary in SUMMARIES.values():
        columns |= {*summary.figures, *summary.shown.values()}
    return has_other_meaning(name) or name.lower() in columns
