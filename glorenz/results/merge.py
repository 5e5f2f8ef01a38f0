"""`merge`: several stores as one."""

import json
import os
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xarray as xr

from glorenz.errors import GlorenzWarning, IncompleteWarning, InputError, VersionWarning, shorten
from glorenz.output.escaping import printable
from glorenz.results.status import missing_lines
from glorenz.store.cube import to_cube
from glorenz.store.disclosure import without_close_errors, without_older_incomes
from glorenz.store.joining import Conflict, Source, join
from glorenz.store.reading import read_attributes, read_table
from glorenz.store.saving import check_target, save_store
from glorenz.store.table import ResultTable
from glorenz.urls import Place, Remote, locate, shown, suffix_of


def merge(stores: Iterable[Place], out: Place, *, overwrite: bool = False) -> xr.Dataset:
    """Join stores into a new one, which has of each result the one with the most replications.

    The stores may overlap, come in any order, and have different scenarios, sizes, methods or t.
    They are not changed. An `IncompleteWarning` names the cells that are still missing, and
    `run_study` on the new store finishes them.

    Parameters
    ----------
    stores : list of paths or URLs
        Folders or zip files, of any format version.
    out : path or URL
        The new store. It is written whole or not at all.
    overwrite : bool
        Replace a store that is already at `out`. A part or one of `stores` is never replaced.

    Returns
    -------
    xarray.Dataset
        The new store's cube, as `open_results` gives it.

    Raises
    ------
    InputError
        If two stores hold results that must not be mixed, such as those of two seeds.

    Examples
    --------
    ::

        parts = pathlib.Path("results").glob("paper.part-*.zarr")
        cube = glorenz.merge(parts, "results/paper.zarr")
    """
    if isinstance(stores, str | os.PathLike):
        stores = [stores]
    if isinstance(stores, xr.Dataset) or not isinstance(stores, Iterable):
        raise InputError(f"Give a list of paths or URLs to merge, not {shorten(stores)}.")
    sources = [locate(store) for store in stores]
    if not sources:
        raise InputError("There is no store to merge. Name at least one.")
    target = locate(out)
    if suffix_of(out) in (".nc", ".zip"):
        raise InputError(
            f"A merged store is a folder, so it cannot be {shown(out)}. End the name in .zarr. "
            "`export` then gives NetCDF."
        )
    check_target(target, sources, "merged", overwrite=overwrite)

    table = without_close_errors(_joined(sources))
    cube = to_cube(table)
    save_store(target, cube)

    if rivals := _rival_versions(table):
        message = (
            "The stores give one name to different code or options, or to code whose data files or "
            "libraries differed. The results are kept "
            f"apart, and these are superseded: {rivals}. To choose the version that is shown, run "
            f"its config into {target}."
        )
        warnings.warn(printable(message), GlorenzWarning, stacklevel=2)
    if changes := _differing_versions(cube.attrs["software"]):
        warnings.warn(
            f"{target} holds results from different versions: {changes}. The store records which "
            "made which, but a fresh run may give other counts.",
            VersionWarning,
            stacklevel=2,
        )
    if missing := missing_lines(table):
        lines = [f"{target} is incomplete. Run the study into it to finish it.", *missing]
        warnings.warn("\n".join(map(printable, lines)), IncompleteWarning, stacklevel=2)
    return cube


def _joined(stores: list[Path | Remote]) -> ResultTable:
    """The last store's config is kept: the most demanding one, or else the first by name."""
    in_order = sorted(sorted(stores, key=str, reverse=True), key=_demand_of)
    try:
        return join(
            Source(without_older_incomes(read_table(store)), f"in {store}") for store in in_order
        )
    except Conflict as conflict:
        raise InputError(
            f"These stores hold results that must not be mixed, so nothing is written:\n{conflict}"
            "Leave one of them out, or run it again with the other's config and --overwrite."
        ) from None


def _demand_of(store: Path | Remote) -> tuple[int, float, int]:
    """How much its config asks for. Without `precision`, no cell stops early."""
    config = json.loads(read_attributes(store).get("config", "{}"))
    return config.get("replications", 0), -(config.get("precision") or 0), config.get("keep", 0)


def _rival_versions(table: ResultTable) -> str:
    """The labels of the superseded methods that some store's config still asks for."""
    standings = (table.standings[i] for i in np.unique(table.keys.method[table.is_asked]))
    return "; ".join(dict.fromkeys(each.label for each in standings if each.is_superseded))


def _differing_versions(software: list[dict[str, str]]) -> str:
    """Like "numpy 2.1.0 and 2.2.0". It is empty if each package had one version throughout."""
    differing = []
    for package in dict.fromkeys(package for versions in software for package in versions):
        used = dict.fromkeys(versions[package] for versions in software if package in versions)
        if len(used) > 1:
            differing.append(f"{package} {' and '.join(used)}")
    return ", ".join(differing)
