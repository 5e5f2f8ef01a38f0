"""Our rates and the published ones, cell by cell."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from glorenz.results.status import warn_if_incomplete
from glorenz.runner.running import execute
from glorenz.shipped import configs_folder
from glorenz.store.cube import to_cube
from glorenz.store.folder import root_metadata
from glorenz.store.reading import open_results
from glorenz.study.loading import load_study
from glorenz.study.populations.parser import PopulationParser

PUBLISHED_REPLICATIONS = 1_000  # implied by the published standard errors
LEVEL = 0.05


def published_rates() -> pd.DataFrame:
    """The 648 rates: table, x, y, n1, n2, t, method, rate, se."""
    return pd.read_csv(Path(__file__).with_name("published_rates.csv"))


def replicate(
    output: str | os.PathLike[str] | None = None,
    *,
    replications: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Run or reuse the paper's study, and set its rates beside the published ones.

    Parameters
    ----------
    output : path, optional
        The store, by default results/paper.zarr. If it has the paper's cells with enough
        replications, it is only read. Otherwise configs/paper.yaml is run into it.
    replications : int, optional
        For each cell. By default 1,000, as in the paper.
    workers, scheduler, overwrite, progress
        As for `run_study`.

    Returns
    -------
    pandas.DataFrame
        A row for each published rate, with `table`, `x`, `y`, `n1`, `n2`, `t`, `method`,
        `published_rate`, `published_se`, our `rejection_rate`, `mc_se` and `replications`, and
        `z`, the difference in standard errors.

    References
    ----------
    Ratnasingam and Butenko, "U-Statistics Based Jackknife Empirical Likelihood Tests for the
    Generalized Lorenz Curves".

    Examples
    --------
    ::

        rows = glorenz.replicate()
        (rows["z"].abs() <= 3).groupby(rows["table"]).mean()
    """
    study = load_study(
        configs_folder() / "paper.yaml",
        output=output,
        replications=replications,
        workers=workers,
        scheduler=scheduler,
    )
    if root_metadata(study.output) and not overwrite:
        cube = open_results(study.output)
        rows = beside(published_rates(), cube, PUBLISHED_REPLICATIONS)
        if (rows["replications"] >= study.settings.replications).all():
            warn_if_incomplete((cube["replications"] >= cube["target_replications"]).data.ravel())
            return rows
    cube = to_cube(execute(study, overwrite=overwrite, progress=progress).table)
    return beside(published_rates(), cube, PUBLISHED_REPLICATIONS)


def beside(reference: pd.DataFrame, cube: xr.Dataset, replications: int) -> pd.DataFrame:
    """Add our rates to a table like `published_rates`, with the z-score of each difference.

    Scenarios are matched by their populations, not their names. Only independent samples and
    generalized curves count. z uses the pooled rate.
    """
    parser = PopulationParser(Path())
    identities = {text: parser.parse(text).identity for text in {*reference["x"], *reference["y"]}}
    counts = cube["pvalue_counts"].sel(pvalue_edge=slice(None, LEVEL)).sum("pvalue_edge")
    ours = cube[["replications"]].assign(rejections=counts).to_dataframe().reset_index()
    ours = ours.rename(columns={"test": "method"})
    is_independent = ours.get("design", "") == ""
    is_generalized = cube.attrs["curve"] == "generalized"
    ours = ours.assign(is_alike=is_independent & is_generalized).query("is_alike")
    keys = ["x_fingerprint", "y_fingerprint", "n1", "n2", "t", "method"]
    ours = ours.sort_values("replications").drop_duplicates(keys, keep="last")
    rows = (
        reference.rename(columns={"rate": "published_rate", "se": "published_se"})
        .assign(**{f"{side}_fingerprint": reference[side].map(identities) for side in "xy"})
        .merge(ours[[*keys, "replications", "rejections"]], "left", keys)
        .drop(columns=keys[:2])
    )
    done = rows["replications"].where(rows["replications"] > 0)
    rejections = rows.pop("rejections")
    rate = rejections / done
    pooled = (rejections + rows["published_rate"] * replications) / (done + replications)
    error = np.sqrt(pooled * (1 - pooled) * (1 / done + 1 / replications))
    z = ((rate - rows["published_rate"]) / error).mask(error == 0, 0)
    mc_se = np.sqrt(rate * (1 - rate) / done)
    return rows.assign(rejection_rate=rate, mc_se=mc_se, z=z)
