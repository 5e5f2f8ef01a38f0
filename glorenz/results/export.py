"""A selection of a store as a NetCDF file, or as a smaller store."""

import json
import os
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from glorenz.errors import GlorenzWarning, InputError
from glorenz.output.files import check_is_free, write_file
from glorenz.output.inputs import check_is_no_input
from glorenz.results.selection import Results, Selection, Where, select
from glorenz.store.cube import to_cube
from glorenz.store.joining import part_of
from glorenz.store.privacy import publishable
from glorenz.store.saving import check_target, save_store
from glorenz.store.table import ResultTable
from glorenz.urls import locate, shown, suffix_of


def export(
    results: Results,
    out: str | os.PathLike[str],
    *,
    where: Where = None,
    alpha: Any = None,
    current: bool = False,
    overwrite: bool = False,
) -> xr.Dataset:
    """Write a selection of a study's cube as a NetCDF file, or as a smaller store.

    Parameters
    ----------
    results, where, alpha, current
        As for `query`. Superseded results are exported too, unless `current` is set.
    out : path or URL
        A NetCDF file if it ends in .nc. A store, which every command reads, if it ends in .zarr.
    overwrite : bool
        Replace a file or a store that is already at `out`. A part or `results` is never replaced.

    Returns
    -------
    xarray.Dataset
        The selection, with the variables that `open_results` gives.

    Examples
    --------
    ::

        glorenz.export("results/paper.zarr", "jel.nc", where={"method": "jel"})
    """
    target = locate(out)
    suffix = suffix_of(out)
    if suffix not in (".nc", ".zarr"):
        raise InputError(f"Cannot tell the format of {shown(out)}. End the name in .nc or .zarr.")
    selection = select(results, where, alpha, current=current)
    _warn_of_lost_baselines(selection)
    if isinstance(results, xr.Dataset):
        _warn_of_lost_kept_values(selection.table)
    cube = to_cube(publishable(_selected(selection)))
    if suffix == ".nc":
        check_is_no_input(out, [results])
        if not overwrite:
            check_is_free(out)
        content = _for_netcdf(cube).to_netcdf(engine="scipy", format="NETCDF3_64BIT")
        write_file(out, bytes(content))
        return cube
    sources = [] if isinstance(results, xr.Dataset) else [locate(results)]
    check_target(target, sources, "exported", overwrite=overwrite)
    save_store(target, cube)
    return cube


def _warn_of_lost_baselines(selection: Selection) -> None:
    kept = set(selection.labels("scenario"))
    baselines = dict.fromkeys(selection.labels("baseline"))
    lost = [name for name in baselines if name and name not in kept]
    if lost:
        warnings.warn(
            f"The export lacks the baseline {', '.join(lost[:10])}, so it cannot give "
            "size-adjusted power. To keep that, select the baseline too.",
            GlorenzWarning,
            stacklevel=3,
        )


def _warn_of_lost_kept_values(table: ResultTable) -> None:
    if table.config.get("keep") and not table.has_kept_values.any():
        warnings.warn(
            "The export lacks the kept values, as the cube was opened without them. To have them, "
            "give the store's path.",
            GlorenzWarning,
            stacklevel=3,
        )


def _selected(selection: Selection) -> ResultTable:
    """The selection as a table of its own."""
    labels, positions = selection.table.labels, selection.positions
    t, methods = labels.t[positions["t"]], [labels.methods[i] for i in positions["method"]]
    if not len(t) and "t" in selection.named:  # only the whole curve, whose grids rest on the t
        t, methods = labels.t, [method for method in methods if method.is_whole]
    scenarios = labels.scenarios.iloc[positions["scenario"]].reset_index(drop=True)
    chosen = replace(
        labels,
        scenarios=scenarios.dropna(axis="columns", how="all"),
        sizes=labels.sizes.iloc[positions["n"]].reset_index(drop=True),
        t=t,
        methods=methods,
        alphas=np.array(selection.levels),
    )
    # Labels of the latest config may meet in a result that it does not ask for.
    is_kept = selection.table.is_asked if selection.is_current else None
    table = part_of(selection.table, chosen, is_kept)
    table.attrs.pop("part", None)
    return table


def _for_netcdf(cube: xr.Dataset) -> xr.Dataset:
    """The classic format has no empty dimension, no 64-bit integer and no nested attribute."""
    cube = cube.drop_dims([dim for dim, size in cube.sizes.items() if not size])
    integers = {name: array for name, array in cube.variables.items() if array.dtype.kind == "i"}
    wide = [name for name, array in integers.items() if array.max() >= 2**31]
    attributes = {name: _attribute(value) for name, value in cube.attrs.items()}
    del attributes["glorenz_store"]
    flat = cube.assign({name: cube.variables[name].astype(float) for name in wide})
    flat.attrs = attributes
    return flat


def _attribute(value: Any) -> Any:
    is_plain = isinstance(value, str | float) or (isinstance(value, int) and abs(value) < 2**31)
    return value if is_plain else json.dumps(value)
