"""`merge`: several stores as one."""

import os
import warnings
from collections.abc import Iterable

import xarray as xr

from glorenz.errors import IncompleteWarning, InputError, VersionWarning, shorten
from glorenz.output.escaping import printable
from glorenz.results.status import missing_lines
from glorenz.store import disclosure
from glorenz.store.merging import merged_cube
from glorenz.store.privacy import publishable
from glorenz.store.reading import read_attributes
from glorenz.store.saving import check_target, save_store
from glorenz.urls import Place, locate, shown, suffix_of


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

    cube = merged_cube(sources)
    if any(disclosure.ATTRIBUTE not in read_attributes(source) for source in sources):
        cube.attrs.pop(disclosure.ATTRIBUTE, None)  # some of its true values are an older store's
    cube = publishable(cube)
    save_store(target, cube)

    if changes := _differing_versions(cube.attrs["software"]):
        warnings.warn(
            f"{target} holds results from different versions: {changes}. The store records which "
            "made which, but a fresh run may give other counts.",
            VersionWarning,
            stacklevel=2,
        )
    if missing := missing_lines(cube):
        lines = [f"{target} is incomplete. Run the study into it to finish it.", *missing]
        warnings.warn("\n".join(map(printable, lines)), IncompleteWarning, stacklevel=2)
    return cube


def _differing_versions(software: list[dict[str, str]]) -> str:
    """Like "numpy 2.1.0 and 2.2.0". It is empty if each package had one version throughout."""
    differing = []
    for package in dict.fromkeys(package for versions in software for package in versions):
        used = dict.fromkeys(versions[package] for versions in software if package in versions)
        if len(used) > 1:
            differing.append(f"{package} {' and '.join(used)}")
    return ", ".join(differing)
