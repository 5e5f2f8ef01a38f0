"""The two programs: `glorenz-sim` for simulation studies, `glorenz` for income files."""

import click

from glorenz import __version__
from glorenz.cli import comparison, planning, results, study
from glorenz.cli.program import Program

_HELP = {"help_option_names": ["-h", "--help"]}


@click.group(
    cls=Program,
    commands=[*study.COMMANDS, *planning.COMMANDS, *results.COMMANDS],
    context_settings=_HELP,
)
@click.version_option(__version__)
def glorenz_sim() -> None:
    """Monte Carlo studies of tests that compare two generalized Lorenz curves.

    Start with `glorenz-sim init`, then `glorenz-sim run quick.yaml`.
    """


@click.group(cls=Program, commands=comparison.COMMANDS, context_settings=_HELP)
@click.version_option(__version__)
def glorenz() -> None:
    """Compare the generalized Lorenz curves of two groups of incomes."""
