"""`glorenz-sim status`, `query`, `plot` and `report`. They only read a store."""

from pathlib import Path
from typing import Any

import click

import glorenz
from glorenz.cli import options
from glorenz.output.formats import PLOT_KINDS


@click.command()
@options.store
def status(store: Path) -> None:
    """Say what STORE holds and what it lacks. This works during a run."""
    from glorenz.results.status import status_lines

    click.echo("\n".join(status_lines(store)))


@click.command()
@options.store
@options.where
@options.alpha
@options.adjusted
@options.format_
def query(store: Path, **choices: Any) -> None:
    """Print the rejection rates in STORE.

    Without --alpha, CSV and JSON have every stored level, and the others the one nearest to 0.05.
    """
    click.echo(glorenz.table(store, **choices), nl=False)


@click.command()
@options.store
@click.option("--out", required=True, metavar="FILE", help="A .png, .svg or .pdf file.")
@click.option(
    "--kind",
    type=click.Choice(PLOT_KINDS, case_sensitive=False),
    help="[default: size, or power if no null is true]",
)
@options.where
@options.alpha
@options.adjusted
def plot(store: Path, out: str, **choices: Any) -> None:
    """Draw a figure from STORE."""
    glorenz.plot(store, out=out, **choices)
    click.echo(f"Wrote {out}", err=True)


@click.command()
@options.store
@click.option("--out", required=True, metavar="FILE.html", help="The file to write.")
@options.where
@options.alpha
def report(store: Path, out: str, **choices: Any) -> None:
    """Write a self-contained HTML report on STORE."""
    glorenz.report(store, out, **choices)
    click.echo(f"Wrote {out}", err=True)


COMMANDS = [status, query, plot, report]
