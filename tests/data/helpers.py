"""Reading samples as `compare` does, without its tests."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat

from glorenz.comparison.loading.samples import read_samples
from glorenz.comparison.recipe import load_recipe
from glorenz.errors import InputError
from tests.known import ROOT

CASES = ROOT / "tests/data/cases"
FORMATS = ["csv", "xlsx", "parquet", "dta", "sav", "xpt", "pandas", "polars"]


def samples(*sources, **options):
    """By default of `inc` by `g`."""
    frames = [None if isinstance(source, str | Path) else source for source in sources]
    names = [s if frame is None else "frame" for s, frame in zip(sources, frames, strict=True)]
    recipe, folder = load_recipe(names, None, {"value": "inc", "by": "g"} | options)
    return read_samples(recipe, folder, lambda *_: None, frames)


def incomes(found):
    return [group.values.tolist() for group in found.groups]


def means(found):
    return [np.average(group.values, weights=group.weights) for group in found.groups]


def doubts(*sources, **options):
    """The problems for which the samples are refused; none if they are read."""
    try:
        samples(*sources, **options)
    except InputError as error:
        first, *listed = str(error).split("\n- ")
        return listed or [first]
    return []


def only_doubt(*sources, **options):
    (doubt,) = doubts(*sources, **options)
    return doubt


def saved_as(form, frame, labels=None, **options):
    """The path of the frame in that format, or the frame itself. `labels` are value labels."""
    frame, path = pd.DataFrame(frame), Path(f"table.{form}")
    if form == "pandas":
        return frame
    if form == "polars":
        import polars

        return polars.from_pandas(frame)
    if form == "dta":
        frame.to_stata(path, version=118, write_index=False, value_labels=labels, **options)
    elif form == "sav":
        pyreadstat.write_sav(frame, path, variable_value_labels=labels, **options)
    elif form == "xpt":
        pyreadstat.write_xport(frame, path, **options)
    else:
        getattr(frame, f"to_{'excel' if form == 'xlsx' else form}")(path, index=False)
    return path
