"""The commands for a config: `init`, `run`, `replicate`, `solve`, `replay` and `archive`."""

import contextlib
import shlex
from pathlib import Path
from typing import Any

import click

from glorenz.cli import options
from glorenz.errors import InputError, suggest
from glorenz.output.escaping import printable
from glorenz.output.files import check_is_free, write_file
from glorenz.output.inputs import check_is_no_input, files_opened
from glorenz.shipped import SUBMIT_COMMANDS, configs_folder, jobs_folder
from glorenz.urls import shown, suffix_of

_CONFIG = click.argument("config", type=click.Path())


@click.command()
@click.argument("name", default="quick")
def init(name: str) -> None:
    """Write a commented config, or a job script, to this folder.

    \b
    quick         a first try (the default)
    paper         the paper's simulation study
    calibration   every method on many kinds of incomes
    own-method    a study with a test of your own, and its code
    race          your own test against ours, over 12 effect sizes
    theil         your own interval for one sample's Theil index
    qq            the statistics of jel, ajel and cjel against chi-square
    corrected-gini  the bias of the sample's Gini index, and your own correction
    bootstrap     supt against the tests of Barrett, Donald and Bhattacharya
    defaults      how often the defaults of glorenz find what is not so
    dominance-nulls, inequality, weights, pairs, clusters, guarded:
                  the sizes and powers of the tests for those questions
    application-1 to application-4: recipes for `glorenz compare`
    slurm, pbs, sge, lsf: a script that runs a study as a job in that queue
    slurm-array   a script that runs a study's parts as a SLURM array
    """
    paths = [*sorted(configs_folder().glob("*.yaml")), *sorted(jobs_folder().glob("*.sh"))]
    shipped = {path.stem: path for path in paths}
    main = shipped.get(name.lower().removesuffix(".yaml").removesuffix(".sh"))
    if main is None:
        raise InputError(f"There is no config or job script {name!r}. {suggest(name, shipped)}")
    text = main.read_text(encoding="utf-8")
    files = [main, *(code for code in configs_folder().glob("*.py") if code.name in text)]
    for file in files:
        target = Path(file.name)
        if target.exists() and target.read_bytes() != file.read_bytes():
            raise InputError(f"{target} exists here already. Rename or remove it first.")
    for file in files:
        write_file(file.name, file.read_bytes())
    if main.suffix == ".sh":
        Path(main.name).chmod(0o755)
        step = f"edit the resources at its top, then: {SUBMIT_COMMANDS[main.stem]}"
    else:
        is_study = "\nscenarios:" in text  # and not a recipe
        step = f"glorenz-sim run {main.name}" if is_study else f"glorenz compare {main.name}"
    click.echo(f"Wrote {' and '.join(file.name for file in files)}. Next: {step}")


@click.command()
@_CONFIG
@options.running
@click.option(
    "--where",
    multiple=True,
    metavar="DIM=V[,V...]",
    help="Compute only the cells with these labels of scenario, n, n1, n2 or a swept parameter. "
    "Repeatable.",
)
@click.option(
    "--part",
    metavar="I/N",
    help="Compute the Ith of N shares of the cells, into results/NAME.part-I-of-N.zarr.",
)
@click.option("--local", is_flag=True, help="Run on this machine, whatever the config's cluster.")
@click.option("--dry-run", is_flag=True, help="Print the plan and an estimate of the time.")
@click.option("--dashboard", is_flag=True, help="Serve Dask's dashboard, and print its address.")
def run(
    config: str,
    where: tuple[str, ...],
    part: str | None,
    dry_run: bool,
    dashboard: bool,
    overwrite: bool,
    **overrides: Any,
) -> None:
    """Run the study in CONFIG. Running it again does only what is missing.

    A config that names a Python function runs that code, even with --dry-run.
    """
    from glorenz.runner.parts import limited, part_store
    from glorenz.study.loading import load_study

    whole = load_study(config, **overrides)
    study = limited(whole, where, part, keeps_output=overrides["output"] is not None)
    if dry_run:
        from glorenz.runner.dry_run import describe_plan

        for line in describe_plan(study, overwrite=overwrite):
            click.echo(line)
        return

    from glorenz.runner.running import execute, outcome

    finished = execute(study, overwrite=overwrite, dashboard=dashboard)

    from glorenz.results.tables.summary import sizes_in_brief

    click.echo(outcome(study, finished))
    if study.part is None:
        click.echo(sizes_in_brief(finished.table), nl=False)
        click.echo(f"Next: glorenz-sim query {shlex.quote(str(study.output))}")
    elif study.output == whole.output:
        click.echo("Once all parts are done: glorenz-sim merge OUT STORE...")
    else:
        # The quotes must leave the * outside, for the shell to expand it.
        start, _, end = str(part_store(whole.output, "*", study.part.of)).rpartition("*")
        stores = f"{shlex.quote(str(whole.output))} {shlex.quote(start)}*{end}"
        click.echo(f"Once all parts are done: glorenz-sim merge {stores}")


@click.command()
@options.running
@options.format_
@click.option("--summary", is_flag=True, help="Leave out the tables of single cells.")
@click.option("--plot", metavar="FILE", help="Draw the overlay to a .png, .svg or .pdf file.")
def replicate(format: str, summary: bool, plot: str | None, **overrides: Any) -> None:
    """Set the paper's study beside its published rates.

    It runs the study, or reuses its store.
    """
    from glorenz.output.figures import figure_format, save_figure
    from glorenz.paper import presentation, published

    if plot:
        figure_format(plot)
    rows = published.replicate(**overrides)
    click.echo(presentation.comparison_text(rows, format, cells=not summary), nl=False)
    if plot:
        save_figure(presentation.overlay(rows), plot)
        click.echo(f"Wrote {shown(plot)}", err=True)


@click.command(short_help="Find the sample size at which each test reaches a power.")
@_CONFIG
@click.option("--power", default="0.8", metavar="P", show_default=True, help="The power to reach.")
@click.option("--alpha", metavar="A", help="The level.  [default: the config's nearest to 0.05]")
@click.option("--min-n", default="5", metavar="N", show_default=True, help="The least sample size.")
@click.option("--max-n", default="10000", metavar="N", show_default=True, help="The largest one.")
@options.format_
@options.running
def solve(config: str, format: str, **choices: Any) -> None:
    """Find the sample size at which each test in CONFIG reaches a power, in each scenario.

    The two sizes keep the ratio of the config's first pair. The sizes that are tried are added to
    the study's store, so running this again resumes.
    """
    from glorenz.runner import sample_size
    from glorenz.runner.presentation import solution_text

    rows = sample_size.solve(config, **choices)
    click.echo(solution_text(rows, float(choices["power"]), format), nl=False)


@click.command(short_help="Show one replication's p-values, and save its samples.")
@_CONFIG
@click.option("--scenario", metavar="NAME", help="Like null or shift:s=3.5.")
@click.option("--n", metavar="N1xN2", help="The sample sizes, like 20x30.")
@click.option("--replication", required=True, metavar="I", help="Its number, counting from 0.")
@click.option("--out", metavar="FILE.csv", help="Save the samples, a row for each income.")
@click.option("--overwrite", is_flag=True, help="Replace a file that is already at --out.")
@options.format_
def replay(config: str, out: str | None, overwrite: bool, format: str, **choices: Any) -> None:
    """Draw one replication of the study in CONFIG again, and run every method on it.

    It needs no store. --scenario and --n may be left out if the config has only one.
    """
    from glorenz.output.records import as_csv
    from glorenz.runner import replaying
    from glorenz.runner.presentation import incidents_text, replay_text

    if out is not None and suffix_of(out) != ".csv":
        raise InputError(f"--out writes CSV. Give a name that ends in .csv, not {shown(out)!r}.")
    with files_opened() as inputs, contextlib.chdir("."):  # own code may change the folder
        replayed = replaying.replay(config, isolated=True, **choices)
    if out is not None:
        check_is_no_input(out, inputs)
        if not overwrite:
            check_is_free(out)
    click.echo(replay_text(replayed, format), nl=False)
    click.echo(incidents_text(replayed), nl=False, err=True)
    if out is not None:
        write_file(out, as_csv(replayed.samples()).encode())
        click.echo(f"Wrote {shown(out)}", err=True)


@click.command()
@_CONFIG
@click.argument("out", metavar="OUT.zip")
@click.option(
    "--store", "--output", metavar="PATH", help="The results.  [default: the config's output]"
)
@click.option(
    "--code-is-public", is_flag=True, help="Include own code even if it seems to hold a secret."
)
@click.option("--overwrite", is_flag=True, help="Replace a file that is already at OUT.zip.")
def archive(config: str, out: str, **choices: Any) -> None:
    """Zip a study's results with all that repeats them.

    It holds a config that gives exactly these counts, the own code, the versions and a README.
    Data files are named and left out, and secrets are masked.
    """
    from glorenz.runner import archiving

    left_out = archiving.archive(config, out, **choices)
    click.echo(f"Wrote {shown(out)}", err=True)
    if left_out:
        click.echo(printable(f"It names and leaves out {', '.join(left_out)}."), err=True)


COMMANDS = [init, run, replicate, solve, replay, archive]
