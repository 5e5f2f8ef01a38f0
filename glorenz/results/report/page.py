"""`report`: gathering the parts of the page."""

import os
import warnings

import jinja2
import numpy as np
from markupsafe import Markup

from glorenz.errors import GlorenzWarning, InputError
from glorenz.output.files import write_file
from glorenz.output.formats import PLOTS
from glorenz.output.inputs import check_is_no_input
from glorenz.output.tables import Table, as_html
from glorenz.output.words import span
from glorenz.results.bradley import bradley_range
from glorenz.results.earlier import for_people
from glorenz.results.queries import result_rows
from glorenz.results.report import findings
from glorenz.results.report.figures import figures_of
from glorenz.results.report.problems import problems_of
from glorenz.results.selection import Results, Where, select
from glorenz.results.status import describe_versions
from glorenz.results.tables.arrangement import usual_tables
from glorenz.results.tables.cells import Style
from glorenz.results.tables.pivot import pivot
from glorenz.results.tables.summary import level_summary
from glorenz.results.view import Labels, View, Views, typeset_names
from glorenz.store.privacy import publishable
from glorenz.store.reading import table_of
from glorenz.summaries import SUMMARIES
from glorenz.summaries.monte_carlo import MISSES
from glorenz.urls import shown, suffix_of
from glorenz.userinput.yamlfile import as_yaml

_MOST_LINES = 20_000  # of the tables of one kind of result
_MOST_TABLES = 40  # past this many scenarios, one table holds them all
_MOST_LISTED = 30


def report(
    results: Results,
    out: str | os.PathLike[str],
    *,
    where: Where = None,
    alpha: float | None = None,
    current: bool = False,
    labels: Labels = None,
    math_labels: Labels = None,
) -> None:
    """Write a study's findings, figures, tables and design to one HTML file.

    Parameters
    ----------
    results, where, current
        As for `query`.
    out : path
        The file to write, ending in .html.
    alpha : float, optional
        One level. By default, the stored level nearest to 0.05.
    labels : dict, optional
        Display names for methods, scenarios and parameters, like `{"adf": "ADF"}`.
    math_labels : dict, optional
        As for `plot`. Only the figures set them.

    Returns
    -------
    None

    Examples
    --------
    ::

        glorenz.report("results/paper.zarr", "report.html", labels={"jel": "JEL"})
    """
    if suffix_of(out) not in (".html", ".htm"):
        raise InputError(f"The report is HTML. End its name in .html, unlike {shown(out)}.")
    check_is_no_input(out, [results])
    selection = select(publishable(table_of(results)), where, alpha, current=current)
    if len(selection.alphas or ()) > 1:
        raise InputError("A report shows one level. Give one --alpha.")
    selection, on_earlier = for_people(selection)
    table, level = selection.table, selection.usual_alpha
    views = Views(selection, labels)
    names = typeset_names(labels, math_labels, selection)
    by_subject = {
        summary.subject: views.of(summary.subject)
        for summary in SUMMARIES.values()
        if summary.shown and selection.methods(summary.kind)
    }
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("glorenz.results.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["html"] = lambda table: Markup(as_html(table, frozenset(MISSES)))
    with warnings.catch_warnings(action="ignore", category=GlorenzWarning):  # the page says it
        adjusted, withheld = _adjusted(views)
        tables = {what: _tables(view) for what, view in by_subject.items()}
        if adjusted:
            tables["size-adjusted power"] = _tables(adjusted)
        found = findings.sections_of(by_subject, adjusted)
        page = environment.get_template("report.html").render(
            name=table.attrs["name"],
            curves="Lorenz" if table.attrs["curve"] == "lorenz" else "generalized Lorenz",
            alpha=f"{level:g}",
            size_range=bradley_range(level),
            coverage_ranges={
                f"{100 * confidence:g}": bradley_range(1 - confidence, of_coverage=True)
                for confidence in sorted(filter(None, selection.labels("confidence")))
            },
            incomplete=sum(int((~view.rows["complete"]).sum()) for view in by_subject.values()),
            by_subject=by_subject,
            found=found,
            on_earlier=on_earlier,
            withheld=withheld,
            is_one_sample=table.attrs["samples"] == 1,
            other_levels=_other_levels(views) if "rates" in by_subject else [],
            problems=problems_of(views),
            figures=figures_of(Views(selection, names) if math_labels else views, found),
            kinds=PLOTS,
            tables=tables,
            settings=_settings(by_subject),
            scenarios=_scenarios(views.of("scenarios")),
            config=as_yaml(table.config),
            seed=table.attrs["seed"],
            versions=describe_versions(table.attrs["versions"]),
            software=[describe_versions(versions) for versions in table.attrs["software"]],
            has_earlier=any(_exceed_targets(view) for view in by_subject.values()),
        )
    write_file(out, page.encode())


def _exceed_targets(view: View) -> bool:
    """Whether it shows results that the latest config alone would not give."""
    targets = view.selection.table.columns["target_replications"][view.rows.index]
    return bool((view.rows["replications"] > targets).any())


def _adjusted(views: Views) -> tuple[View | None, list[str]]:
    """The size-adjusted powers, if any, and a sentence for each reason to withhold some."""
    try:
        view = views.of("rates", adjusted=True)
    except InputError:  # no scenario has a baseline
        return None, []
    powers = view.rows[view.rows["kind"] != "size"]
    sentences = []
    for reason, rows in powers[powers["withheld"] != ""].groupby("withheld"):
        names = ", ".join(map(view.name, rows["method"].unique()))
        sentences.append(f"No size-adjusted power is given for {names} where {reason}.")
    powers = powers[powers["rejection_rate"].notna()]
    if powers.empty:
        return None, sentences
    return view.narrowed(powers), sentences


def _other_levels(views: Views) -> list[Table]:
    """The summaries of size at the config's other levels."""
    selection = views.selection
    levels = [a for a in selection.levels if a != selection.usual_alpha]
    if selection.alphas or not levels:
        return []
    rows = views.of("rates").rows
    names = rows.loc[rows["kind"] == "size", "scenario"].unique()
    if not len(names):
        return []
    nulls = selection.narrowed(
        scenario=np.flatnonzero(selection.all_scenarios["scenario"].isin(names))
    )
    summaries = (
        level_summary(views.of("rates"), part)
        for _, part in result_rows(nulls, SUMMARIES["test"], levels).groupby("alpha")
    )
    return [summary for summary in summaries if summary]


def _tables(view: View) -> tuple[list[Table], int]:
    """The tables, and how many results they leave out."""
    rows, style = view.rows, Style("html")
    is_small = rows["sweep"].nunique() <= _MOST_TABLES and len(rows) <= _MOST_LINES
    if is_small:
        return list(usual_tables(view, style)), 0
    down = ["scenario", "n", "t"]
    first = rows[view.numbered(rows, down)[0] < _MOST_LINES]
    return [pivot(view, first, down, ["method"], style)], len(rows) - len(first)


def _settings(by_subject: dict[str, View]) -> dict[str, str]:
    view = next(iter(by_subject.values()))
    selection = view.selection
    settings = {
        "Sample sizes": _listed([view.cell("n", n) for n in selection.labels("n")]),
        "Values of t": _listed([view.cell("t", t) for t in selection.labels("t")]),
    }
    for name in (name for name in selection.parameters if name in view.parameters):
        values = sorted(view.rows[name].dropna().unique().tolist())
        settings[f"Values of {view.header(name)}"] = _listed([view.cell(name, v) for v in values])
    terms = {"rates": "Tests", "estimates": "Estimators", "quantiles": "Kept statistics"}
    for what, each in by_subject.items():
        names = [each.name(name) for name in each.rows["method"].unique()]
        settings[terms.get(what, what.title())] = ", ".join(names)
    settings["Replications"] = span(view.rows["replications"])
    return {term: text for term, text in settings.items() if text}


def _listed(texts: list[str]) -> str:
    more = f", and {len(texts) - _MOST_LISTED:,} more" if len(texts) > _MOST_LISTED else ""
    return ", ".join(texts[:_MOST_LISTED]) + more


def _scenarios(view: View) -> Table:
    """A line for each scenario, or for each of the config's sweeps."""
    rows = view.rows
    is_named = rows["sweep"].isin([name for name, s in view.sweeps.items() if s.values is None])
    firsts = rows.assign(name=rows["sweep"].where(is_named, rows["scenario"]))
    baselines = firsts.groupby("name", sort=False)["baseline"].agg(["first", "nunique"])
    columns = {
        "scenario": list(map(view.name, baselines.index)),
        "populations": list(map(view.describe, baselines.index)),
        "baseline": [
            view.name(b) if count == 1 else "several" for b, count in baselines.to_numpy()
        ],
    }
    return Table("", [(h, cells) for h, cells in columns.items() if any(cells)], frozenset(columns))
