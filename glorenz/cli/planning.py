"""`glorenz-sim solve` and `replay`."""

from pathlib import Path
from typing import Any

import click

from glorenz.cli import options

_CONFIG = click.argument("config", type=click.Path(path_type=Path))


@click.command(short_help="Find the sample size at which each test reaches a power.")
@_CONFIG
@click.option("--power", default="0.8", metavar="P", show_default=True, help="The power to reach.")
@click.option("--alpha", metavar="A", help="The level.  [default: the config's nearest to 0.05]")
@click.option("--min-n", default="5", metavar="N", show_default=True, help="The least sample size.")
@click.option("--max-n", default="10000", metavar="N", show_default=True, help="The largest one.")
@options.format_
@options.running
def solve(config: Path, format: str, **choices: Any) -> None:
    """Find the sample size at which each test in CONFIG reaches a power, in each scenario.

    The two sizes keep the ratio of the config's first pair. The sizes that are tried are added to
    the study's store, so running this again resumes.
    """
    from glorenz.runner import solving
    from glorenz.runner.presentation import solution_text

    rows = solving.solve(config, **choices)
    click.echo(solution_text(rows, float(choices["power"]), format), nl=False)


@click.command(short_help="Show one replication's p-values, and save its samples.")
@_CONFIG
@click.option("--scenario", metavar="NAME", help="Like null or shift:s=3.5.")
@click.option("--n", metavar="N1xN2", help="The sample sizes, like 20x30.")
@click.option("--replication", required=True, metavar="I", help="Its number, counting from 0.")
@click.option("--out", metavar="FILE.csv", help="Save the samples, a row for each income.")
@options.format_
def replay(config: Path, out: str | None, format: str, **choices: Any) -> None:
    """Draw one replication of the study in CONFIG again, and run every method on it.

    It needs no store. --scenario and --n may be left out if the config has only one.
    """
    from glorenz.errors import InputError
    from glorenz.output.files import write_file
    from glorenz.output.records import as_csv
    from glorenz.runner import replaying
    from glorenz.runner.presentation import incidents_text, replay_text

    if out is not None and not out.lower().endswith(".csv"):
        raise InputError(f"--out writes CSV. Give a name that ends in .csv, not {out!r}.")
    replayed = replaying.replay(config, **choices)
    click.echo(replay_text(replayed, format), nl=False)
    click.echo(incidents_text(replayed), nl=False, err=True)
    if out is not None:
        write_file(out, as_csv(replayed.samples()).encode())
        click.echo(f"Wrote {out}", err=True)


COMMANDS = [solve, replay]
