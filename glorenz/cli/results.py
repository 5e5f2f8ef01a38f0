"""`glorenz-sim status`, `query`, `plot`, `report`, `export` and `merge`. They only read stores."""

import json
import shlex
import warnings
from typing import Any

import click

import glorenz
from glorenz.cli import options
from glorenz.errors import IncompleteWarning
from glorenz.output.escaping import printable
from glorenz.output.formats import PLOT_KINDS, PLOTS
from glorenz.urls import is_url, shown

_OVERWRITE = click.option("--overwrite", is_flag=True, help="Replace what is already at OUT.")
_CURRENT = click.option(
    "--current", is_flag=True, help="Keep only what the latest config asks for."
)
_FACTORS = "F[,F...]"
_KINDS = "\n".join(f"{kind:<13}{about}" for kind, about in PLOTS.items())


@click.command()
@options.store
def status(store: str) -> None:
    """Say what a store holds and what it lacks.

    This works during a run.
    """
    from glorenz.results.status import status_lines

    click.echo("\n".join(status_lines(store)))


@click.command()
@options.store
@click.option(
    "--what",
    metavar="KIND",
    help="The kind of result: rates, intervals, estimates or contrasts, and with `keep` also "
    "replications or quantiles.  [default: the first that the study has]",
)
@options.where
@options.alpha
@_CURRENT
@options.adjusted
@options.format_
@click.option("--rows", metavar=_FACTORS, help="The factors that run down, like n,t.")
@click.option("--columns", metavar=_FACTORS, help="The factors that run across, like method.")
@click.option(
    "--show",
    metavar="C[,C...]",
    help="The CSV columns that fill the cells. rate, se and length are short names.",
)
@click.option("--digits", type=click.IntRange(0, 12), metavar="N", help="Decimals of each number.")
@options.labels
@options.math_labels
@click.option("--caption", metavar="TEXT", help="Plain text in place of the table's title.")
def query(store: str, **choices: Any) -> None:
    """Print a kind of result as a table.

    A factor is scenario, sweep, n, n1, n2, t, method, alpha, confidence or a swept parameter.
    Without --alpha, CSV and JSON have every stored level, and the other formats the one nearest to
    0.05.
    """
    click.echo(glorenz.table(store, **choices), nl=False)


@click.command(help=f"Draw a figure of the results.\n\n\b\nThe kinds of plot show:\n{_KINDS}")
@options.store
@click.option("--out", required=True, metavar="FILE", help="A .png, .svg or .pdf file.")
@click.option(
    "--kind",
    type=click.Choice(PLOT_KINDS, case_sensitive=False),
    metavar="KIND",
    help="By default effect for a sweep, else size, or power if no null is true.",
)
@options.where
@options.alpha
@_CURRENT
@options.adjusted
@click.option(
    "--x",
    metavar="F",
    help="The x axis: t, n, n1, n2, scenario, method, true_difference or a swept parameter.",
)
@click.option("--rows", metavar=_FACTORS, help="The factors of the grid's rows, or none.")
@click.option("--columns", metavar=_FACTORS, help="The factors of its columns, or none.")
@click.option(
    "--panels",
    metavar=_FACTORS,
    help="In place of those two: what tells the panels apart, or none. All else gets lines.",
)
@click.option(
    "--up-to",
    type=float,
    metavar="A",
    help="The largest level of a calibration plot, at most 1.  [default: 0.2]",
)
@click.option("--width", metavar="W", help="In inches, or like 85mm. By default at most 7 inches.")
@options.labels
@options.math_labels
def plot(store: str, out: str, **choices: Any) -> None:
    glorenz.plot(store, out=out, **choices)
    click.echo(f"Wrote {shown(out)}", err=True)


@click.command()
@options.store
@click.option("--out", required=True, metavar="FILE.html", help="The file to write.")
@options.where
@options.alpha
@_CURRENT
@options.labels
@options.math_labels
def report(store: str, out: str, **choices: Any) -> None:
    """Write a report as one HTML file."""
    glorenz.report(store, out, **choices)
    click.echo(f"Wrote {shown(out)}", err=True)


@click.command()
@click.argument("store")
@click.argument("out", nargs=-1, required=True, metavar="OUT")
@options.where
@options.alpha
@_CURRENT
@_OVERWRITE
def export(store: str, out: tuple[str, ...], **choices: Any) -> None:
    """Write a selection as NetCDF or a smaller store.

    OUT ends in .nc for NetCDF, or in .zarr for a store. It may be a URL, like s3://bucket/x.zarr.
    """
    *more_stores, target = out
    glorenz.export(options.one_store([store, *more_stores]), target, **choices)
    click.echo(f"Wrote {shown(target)}", err=True)


@click.command()
@click.argument("out")
@click.argument("stores", nargs=-1, required=True, metavar="STORE...")
@_OVERWRITE
def merge(out: str, stores: tuple[str, ...], overwrite: bool) -> None:
    """Join stores, such as the parts of a study, into OUT.

    Of each result it keeps the one with the most replications, so the stores may overlap and come
    in any order. They are not changed. Each may be a folder, a zip file or a URL.
    """
    from glorenz.results.status import missing_lines
    from glorenz.store.reading import table_of

    with warnings.catch_warnings(action="ignore", category=IncompleteWarning):  # it is said below
        cube = glorenz.merge(stores, out, overwrite=overwrite)
    click.echo(f"Wrote {shown(out)}", err=True)
    missing = missing_lines(table_of(cube))
    if not missing:
        click.echo("No cell is missing.")
        return
    click.echo("\n".join(map(printable, missing)))
    # The parts may have been run with --replications, so the config alone may ask for fewer.
    replications = json.loads(cube.attrs["config"])["replications"]
    finishing = f"glorenz-sim run CONFIG --replications {replications} --output"
    if is_url(out):
        click.echo(f"To finish them, merge into a folder, and run: {finishing} FOLDER")
    else:
        click.echo(f"To finish them, run: {finishing} {shlex.quote(out)}")


COMMANDS = [status, query, plot, report, export, merge]
