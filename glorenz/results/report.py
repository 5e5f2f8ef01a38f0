"""A study as one HTML file that needs no network and no script."""

import base64
import contextlib
import dataclasses
import io
import json
import os
import warnings
from typing import Any

import jinja2
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from ruamel.yaml import YAML

from glorenz.errors import GlorenzWarning, InputError
from glorenz.output.figures import TooManyPanels, figure_bytes
from glorenz.output.files import write_file
from glorenz.output.tables import Table
from glorenz.results.layouts import (
    bradley_range,
    by_scenario,
    judged,
    level_summary,
    listed,
    t_label,
)
from glorenz.results.plots import draw
from glorenz.results.rates import rate_rows
from glorenz.results.selection import Results, Selection, Where, select
from glorenz.results.status import describe_versions, span

_MOST_ROWS = 20_000
_WORST_SHOWN = 5
_FIGURES = (
    ("size", False, "Size against t. An exact test stays in the grey band 19 times in 20."),
    ("power", False, "Power against t. A liberal test has an unfair advantage here."),
    (
        "power",
        True,
        "Size-adjusted power: each test is tuned to the nominal size in the baseline.",
    ),
    ("power-n", False, "Power against the sample sizes."),
    ("calibration", False, "Calibration of the p-values under the null."),
    ("size-power", False, "Power against true size. The higher curve is the better test."),
    ("curves", False, "The populations' true generalized Lorenz curves."),
)


def report(
    results: Results,
    out: str | os.PathLike[str],
    *,
    where: Where = None,
    alpha: float | None = None,
) -> None:
    """Write the design, the findings, the plots, the tables and how to repeat it all, to `out`."""
    if not str(out).lower().endswith((".html", ".htm")):
        raise InputError(f"The report is HTML. End its name in .html, unlike {out}.")
    selection = select(results, where, alpha)
    if len(selection.alphas or ()) > 1:
        raise InputError("A report shows one level. Give one --alpha.")
    cube, level = selection.cube, selection.usual_alpha
    rows = rate_rows(selection, [level])
    parts = by_scenario(rows)
    shown = [part for part in parts if part.index[0] < _MOST_ROWS]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("glorenz.results", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page = environment.get_template("report.html").render(
        name=cube.attrs["name"],
        alpha=f"{level:g}",
        bradley=bradley_range(level),
        incomplete=int((~rows["complete"]).sum()),
        design=_design(selection, rows),
        scenarios=_scenarios(selection),
        summary=level_summary(rows) if len(judged(rows)) else None,
        findings=[_finding(part) for _, part in judged(rows).groupby("method", sort=False)],
        figures=_figures(selection),
        tables=[table for part in shown for table in listed(part)],
        tables_left_out=len(parts) - len(shown),
        config=_config_text(cube),
        seed=cube.attrs["seed"],
        versions=describe_versions(cube.attrs["versions"]),
        software=[describe_versions(versions) for versions in cube.attrs["software"]],
        has_earlier=bool((cube["replications"] > cube["target_replications"]).any()),
    )
    write_file(out, page.encode())


def _design(selection: Selection, rows: pd.DataFrame) -> dict[str, str]:
    one_each = rows.groupby("method", sort=False)[["undefined", "infinite"]].sum()
    design = {
        "Sample sizes": ", ".join(selection.labels("n")),
        "Values of t": ", ".join(map(t_label, selection.labels("t"))),
        "Methods": ", ".join(one_each.index),
        "Replications": span(rows["replications"]),
    }
    for name in "undefined", "infinite":
        if counts := [
            f"{count:,} for {method}" for method, count in one_each[name].items() if count
        ]:
            design[f"{name.title()} statistics"] = ", ".join(counts)
    return design


def _scenarios(selection: Selection) -> Table:
    headers = {
        "scenario": "scenario",
        "x": "x_distribution",
        "y": "y_distribution",
        "baseline": "baseline",
    }
    return Table(
        "", [(h, selection.labels(name)) for h, name in headers.items()], frozenset(headers)
    )


def _finding(sizes: pd.DataFrame) -> dict[str, Any]:
    """Whether a method holds its level, and the cells where it misses most."""
    failing = sizes[sizes["bradley"] != "ok"]
    distance = (failing["rejection_rate"] - failing["alpha"]).abs()
    worst = failing.loc[distance.sort_values(ascending=False, kind="stable").index]
    places = [
        f"{row.scenario}, n = {row.n}, t = {t_label(row.t)}: {row.rejection_rate:.3f} "
        f"(s.e. {row.mc_se:.3f}, {row.bradley})"
        for row in worst.head(_WORST_SHOWN).itertuples()
    ]
    return {
        "method": sizes["method"].iloc[0],
        "cells": len(sizes),
        "failing": len(failing),
        "worst": places,
    }


def _figures(selection: Selection) -> list[dict[str, str]]:
    figures = []
    for kind, adjusted, caption in _FIGURES:
        with (
            contextlib.suppress(InputError),  # the study has no such rates
            warnings.catch_warnings(action="ignore", category=GlorenzWarning),
        ):
            figure, note = _fitting_plot(selection, kind, adjusted)
            image = base64.b64encode(figure_bytes(figure, "svg")).decode()
            inches = f"{figure.get_figwidth():.1f}"
            figures.append({"image": image, "caption": caption + note, "inches": inches})
    return figures


def _fitting_plot(selection: Selection, kind: str, adjusted: bool) -> tuple[Figure, str]:
    """The plot of as many scenarios and sizes as a figure holds, and a note of any cut."""
    positions = whole = selection.positions
    while True:
        try:
            figure = draw(dataclasses.replace(selection, positions=positions), kind, adjusted)
            break
        except TooManyPanels:
            dim = max(
                ["scenario", "n", *selection.named & {"t"}], key=lambda dim: len(positions[dim])
            )
            positions = positions | {dim: positions[dim][: len(positions[dim]) * 3 // 4]}
    cut = [f"{len(positions[d])} along {d}" for d in whole if len(positions[d]) < len(whole[d])]
    return figure, f" For room, it has only the first {' and '.join(cut)}." if cut else ""


def _config_text(cube: xr.Dataset) -> str:
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.width = 10_000
    yaml.dump(json.loads(cube.attrs["config"]), text)
    return text.getvalue()
