"""The options of methods that a config swept, as columns beside the methods' names."""

import json

import pandas as pd
import xarray as xr

from glorenz.store.schema import all_families
from glorenz.study.parameters import has_other_meaning, value_label

SWEEP = "method_sweep"  # the column with the name that a swept method's members share


def swept_methods(cube: xr.Dataset) -> pd.DataFrame:
    """A row for each member of a swept method, by its name, with `SWEEP` and each option.

    An option has numbers, with NaN for the methods that lack it, or else text, with "".
    """
    members = {}
    for dim in (family.method_dim for family in all_families(cube)):
        if f"{dim}_sweep" not in cube.coords:
            continue
        labels = (cube[name].data for name in (dim, f"{dim}_sweep", f"{dim}_options"))
        for name, sweep, options in zip(*labels, strict=True):
            if sweep:
                values = json.loads(options).items()
                members[name] = {SWEEP: sweep} | {_column(key, cube): v for key, v in values}
    table = pd.DataFrame.from_dict(members, orient="index")
    for name, values in table.items():
        if any(isinstance(value, str) for value in values):
            table[name] = ["" if pd.isna(value) else value_label(value) for value in values]
        else:
            table[name] = values.astype(float)
    return table


def _column(option: str, cube: xr.Dataset) -> str:
    """An option like `alpha`, whose name a query already uses, becomes `option_alpha`."""
    taken = {"measure", "withheld", *(name.lower() for name in cube.attrs["parameters"])}
    return f"option_{option}" if has_other_meaning(option) or option.lower() in taken else option
