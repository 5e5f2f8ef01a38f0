"""Options that several commands share."""

from collections.abc import Callable, Sequence
from typing import Any

import click

from glorenz.errors import InputError
from glorenz.output.formats import FORMATS
from glorenz.urls import shown


def one_store(stores: Sequence[str]) -> str:
    """The store of a command that reads only one."""
    if len(stores) > 1:
        raise InputError(
            f"This command reads one store, and got {len(stores):,}: "
            f"{', '.join(map(shown, stores[:3]))}{', ...' if len(stores) > 3 else ''}. To read "
            "several as one, join them first: glorenz-sim merge OUT STORE..."
        )
    return stores[0]


# It stays text, because it may be a URL. It takes several only to say what to do with them.
store = click.argument(
    "store",
    nargs=-1,
    required=True,
    callback=lambda _, __, stores: one_store(stores),
    metavar="STORE",
)
where = click.option(
    "--where",
    multiple=True,
    metavar="DIM=V[,V...]",
    help="Keep these labels of scenario, n, n1, n2, t, method, measure, alpha or a swept "
    "parameter. Tables and plots follow their order. Repeatable.",
)
labels = click.option(
    "--label",
    "labels",
    multiple=True,
    metavar="NAME=TEXT",
    help="Show a method, scenario or parameter under another name. Repeatable.",
)
math_labels = click.option(
    "--math-label",
    "math_labels",
    multiple=True,
    metavar="NAME=FORMULA",
    help=r"Show one as mathematics in figures and in LaTeX, like 'ks=\widehat{S}_1'. Repeatable.",
)
alpha = click.option(
    "--alpha", metavar="A", help="The nominal level: any edge of the stored p-value histogram."
)
adjusted = click.option(
    "--adjusted", is_flag=True, help="Size-adjusted power against each scenario's baseline."
)
format_ = click.option(
    "--format",
    type=click.Choice(FORMATS, case_sensitive=False),
    default="table",
    show_default=True,
    help="The kind of output.",
)


def running(command: Callable[..., Any]) -> Callable[..., Any]:
    """The options of a command that runs a study."""
    for option in (
        click.option(
            "--overwrite",
            is_flag=True,
            help="Discard the store's results, or those of the chosen cells, and start over.",
        ),
        click.option(
            "--scheduler", metavar="ADDRESS", help="A running Dask scheduler, or its file."
        ),
        click.option(
            "--workers", type=click.IntRange(min=1), metavar="N", help="Worker processes."
        ),
        click.option("--replications", metavar="N", help="For each cell, like 5000 or 1e6."),
        click.option("--output", metavar="PATH", help="The store.  [default: results/NAME.zarr]"),
    ):
        command = option(command)
    return command
