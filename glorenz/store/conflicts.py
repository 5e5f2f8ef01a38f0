"""The changes to a config that would mix unlike results in one store."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from glorenz.errors import InputError
from glorenz.store.schema import Family, all_families, nearest_edges
from glorenz.study.columns import built_in_of
from glorenz.study.design import Study


def refuse_conflicts(stored: xr.Dataset, study: Study) -> None:
    edges = stored["pvalue_edge"].to_numpy()
    conflicts = [*_changed_settings(stored, study), *_changed_scenarios(stored, study)]
    conflicts += [
        f"alpha: the stored p-values are not counted at {alpha:g}. {nearest_edges(edges, alpha)}"
        for alpha in study.settings.alpha
        if alpha not in edges
    ]
    if conflicts:
        raise InputError(
            f"The config does not fit the results in {study.output}, which are unchanged:\n"
            + "".join(f"  {conflict}\n" for conflict in conflicts[:10])
            + "Undo the change, choose another --output, or start over with --overwrite."
        )


def resamples(study: Study) -> bool:
    """Whether its results rest on `permutations`."""
    return any(p.method and p.method.resamples for p in study.procedures)


def identities(cube: xr.Dataset) -> list[tuple[str, ...]]:
    """For each scenario, what fixes its samples: the two populations and the design."""
    names, blank = [f"{part}_fingerprint" for part in ("x", "y", "design")], cube["baseline"]
    columns = (cube[name].data if name in cube.coords else [""] * len(blank) for name in names)
    return list(zip(*columns, strict=True))


def _changed_settings(stored: xr.Dataset, study: Study) -> Iterator[str]:
    used = [family for family in all_families(stored) if _has_results(stored, family, "n").any()]
    matters = {
        "seed": bool(used),
        "curve": True,
        "permutations": resamples(study) and any(_resampled(stored, family) for family in used),
        "confidence": bool(study.settings.intervals) and any(f.kind == "interval" for f in used),
    }
    for key in filter(matters.get, matters):
        if (now := getattr(study.settings, key)) != stored.attrs[key]:
            yield f"{key}: {stored.attrs[key]} in the store, {now} now."


def _changed_scenarios(stored: xr.Dataset, study: Study) -> Iterator[str]:
    used = sum(_has_results(stored, family, "scenario") for family in all_families(stored))
    table = stored["scenario"].coords.to_dataset().to_dataframe()[used > 0].to_dict("index")
    for scenario in (s for s in study.scenarios if s.name in table):
        row, design = table[scenario.name], scenario.design
        parts = {
            "x": (row["x_distribution"], scenario.x.label, scenario.x.identity),
            "y": (row["y_distribution"], scenario.y.label, scenario.y.identity),
            "design": (row.get("design", ""), design.spelt(), design.spelt("identity")),
        }
        for part, (before, label, identity) in parts.items():
            if row.get(f"{part}_fingerprint", "") != identity:
                now = "its code or its file has changed" if before == label else label
                yield (
                    f"scenarios.{scenario.name}.{part}: {before or 'none'} in the store, now "
                    f"{now or 'none'}. Under a new scenario name, it would be added."
                )


def _has_results(cube: xr.Dataset, family: Family, dim: str) -> np.ndarray:
    """Along `dim`, whether some work is done."""
    done = cube[f"{family.prefix}replications"]
    return (done > 0).any(set(done.dims) - {dim}).to_numpy()


def _resampled(cube: xr.Dataset, family: Family) -> bool:
    dim = family.method_dim
    is_used = _has_results(cube, family, dim)
    columns = zip(cube[dim].data[is_used], cube[f"{dim}_fingerprint"].data[is_used], strict=True)
    methods = (built_in_of(label.partition("@")[0], mark) for label, mark in columns)
    return any(method and method.resamples for method in methods)
