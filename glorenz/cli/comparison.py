"""`glorenz compare` and `glorenz rank`."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import glorenz
from glorenz.cli import options
from glorenz.errors import InputError, shorten
from glorenz.output.escaping import printable
from glorenz.urls import shown


def _only(context: click.Context, option: click.Parameter, given: tuple[Any, ...]) -> Any:
    """The one value of an option. Several that differ are refused."""
    if len(set(given)) > 1:
        values = [" ".join(value) if isinstance(value, tuple) else value for value in given]
        hint = {
            "value": " To compare two columns, give --x-value and --y-value.",
            "weight": " For replicate weights, give --replicate-weights.",
            "price_index": " Put a comma between the two groups' numbers.",
            "t": " Put commas between several values.",
            "method": " Put commas between several methods.",
        }.get(str(option.name), "")
        raise InputError(
            f"{option.opts[0]} is given more than once ({', '.join(values)}). Give it once.{hint}"
        )
    return given[-1] if given else None


def _once(name: str, metavar: str, help: str, nargs: int = 1) -> Callable[..., Any]:
    """An option with one value. If it is repeated, Click would silently keep the last."""
    return click.option(
        name, metavar=metavar, help=help, nargs=nargs, multiple=True, callback=_only
    )


def _many(name: str, metavar: str, help: str) -> Callable[..., Any]:
    return click.option(name, metavar=metavar, help=f"{help} Repeatable.", multiple=True)


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE [FILE2]")
@_once("--value", "COLUMN", "The column of incomes.")
@_once("--x-value", "COLUMN", "The incomes of x, if those of y are in another column.")
@_once("--y-value", "COLUMN", "The incomes of y. With no groups, each row is a pair.")
@_once("--by", "COLUMN", "The column that tells the groups apart.")
@_once("--groups", "A B", "Its labels for x and for y, if it has more than two.", nargs=2)
@_many("--where", "EXPR", "A filter for every group.")
@_many("--x-where", "EXPR", "A filter for x alone.")
@_many("--y-where", "EXPR", "A filter for y alone.")
@_once("--price-index", "X,Y", "The price levels of x and y. Incomes are put at x's prices.")
@_once(
    "--divide-by", "COLUMN", "An equivalence scale or a deflator, or a formula like 'sqrt(size)'."
)
@_once("--count", "COLUMN", "For how many sampled people each row stands.")
@_once("--curve", "NAME", "generalized (the default) for welfare, or lorenz for inequality.")
@_many("--index", "NAME", "A further index beside Gini's, like theil or 'atkinson(0.5)'.")
@click.option(
    "--log/--no-log",
    default=None,
    help="Compare natural logs of the incomes. The indices stay those of the incomes.",
)
@_once("--weight", "COLUMN", "Sampling weights, or a formula like 'w * size'.")
@_many("--strata", "COLUMN", "A survey's strata. Several columns stand for their combinations.")
@_many("--psu", "COLUMN", "Its primary sampling units, or any clusters.")
@_once("--fpc", "COLUMN", "The PSUs in each stratum's population, or the share sampled.")
@_once(
    "--lonely-psu",
    "RULE",
    "For a stratum with one PSU: fail (the default), adjust, average or certainty.",
)
@_many("--replicate-weights", "PATTERN", "The columns of replicate weights, like 'rw*'.")
@_once("--replicate-type", "TYPE", "fay, brr, bootstrap, jackknife or sdr.")
@_once("--fay", "RHO", "Fay's factor, like 0.5.")
@_once("--replicate-scale", "S", "The variance's scale, in place of the type's.")
@_once("--replicate-factors", "F[,F...]", "A further factor for each replicate.")
@_once("--replicate-centre", "full|mean", "The full sample (the default) or the replicates' mean.")
@click.option(
    "--replicate-multipliers/--no-replicate-multipliers",
    default=None,
    help="The replicates multiply --weight, and are not full weights.",
)
@_once("--df", "N", "The design's degrees of freedom, in place of those counted.")
@_once(
    "--subsample", "N", "Draw N rows of each group, or N pairs, without replacement; 0 keeps all."
)
@_once("--seed", "N", "The seed of the subsample and the permutations.  [default: 0]")
@_once("--t", "T[,T...]", "Population shares.  [default: 0.1,0.2,...,1]")
@_once(
    "--method",
    "M[,M...]",
    "The tests at each t: cautious, perm, cjel, adf, jel or ajel.  [default: cautious]",
)
@_once("--alpha", "A", "The level of the finding and the intervals.  [default: 0.05]")
@_once("--permutations", "B", "Permutations for the finding and perm.  [default: 999]")
@_once(
    "--resampling",
    "auto|standard|guarded",
    "The test behind the finding. auto (the default) is guarded in all but large surveys, and for "
    "unlike weights.",
)
@_once("--names", "A B", "What to call x and y.", nargs=2)
@_once("--decimal", "point|comma", "The decimal mark, if it is in doubt.")
@_many("--missing", "[COLUMN=]TEXT", "Marks a missing value. A number alone is for the incomes.")
@click.option(
    "--keep-labelled/--no-keep-labelled",
    default=None,
    help="Count an income with a value label, such as a top code, as its code.",
)
@_once("--sheet", "NAME", "The sheet of a workbook, the table in a zip, or the frame in an R file.")
@_once("--encoding", "NAME", "The code page of a file that is not UTF-8, like cp1252.")
@_many(
    "--as-is", "KIND", "Accept a kind of doubt that a refusal names: the file means what it says."
)
@_once("--data", "FOLDER", "Where a recipe's files are.  [default: beside it]")
@options.format_
@_once("--plot", "FILE", "Draw the curves to a .png, .svg or .pdf file.")
@_once(
    "--panels", "P[,P...]", "The figure's panels: lorenz, generalized, difference.  [default: all]"
)
@_once("--axis-label", "TEXT", "What the figure's axes call the incomes.")
@click.option("--no-finding", is_flag=True, help="Leave the finding out of the figure.")
def compare(files: tuple[str, ...], **choices: Any) -> None:
    """Test whether two groups' income distributions differ, and where.

    Give one file with --by, two files, or a YAML recipe. Files may be CSV or TSV, Excel, Parquet,
    Stata, SPSS, SAS, .rds or .RData, also zipped or gzipped.

    \b
    Filters:
      --where 'Pay > 0'
      --where 'City = Fresno | Merced'
      --where 'Position contains Lecturer | Professor'
      --where 'Hours is not missing'
    """
    _refuse_further_groups(files, choices)
    choices["methods"] = choices.pop("method")
    _run(glorenz.compare, files, **choices)


_FOR_TWO_GROUPS = {"x_value", "y_value", "x_where", "y_where", "method"}
_WORDED_ANEW = {"files", "groups", "names", "price_index", "alpha", "permutations", "panels"}


@click.command(params=[p for p in compare.params if p.name not in _FOR_TWO_GROUPS | _WORDED_ANEW])
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@_once("--panels", "P[,P...]", "The figure's panels: lorenz, generalized, ranking.  [default: all]")
@_many("--groups", "LABEL", "A group to rank, in place of all that --by has.")
@_many("--names", "NAME", "What to call each group, in the order of --groups or of the files.")
@_once("--price-index", "P[,P...]", "Each group's price level. Incomes are put at the first's.")
@_once("--alpha", "A", "The level for all pairs together.  [default: 0.05]")
@_once("--permutations", "B", "For each pair.  [default: 10 times the pairs, over the level]")
def rank(files: tuple[str, ...], **choices: Any) -> None:
    """Describe up to 60 groups, and find which dominates which.

    Give one file with --by, a file for each group, or a YAML recipe. Files, filters and designs are
    those of compare. One file without --by is just described.
    """
    if choices["groups"] and len(files) > 1:
        raise InputError("Give one file, and one --groups for each label: --groups A --groups B.")
    _run(glorenz.rank, files, **choices)


def _run(
    analyse: Callable[..., Any],
    files: tuple[str, ...],
    *,
    format: str,
    plot: str | None,
    panels: str | None,
    axis_label: str | None,
    no_finding: bool,
    **choices: Any,
) -> None:
    """Compare or rank, print the result, and draw its figure."""
    if plot:
        from glorenz.output.figures import figure_format

        figure_format(plot)
    elif panels or axis_label or no_finding:
        raise InputError("--panels, --axis-label and --no-finding need --plot FILE.")
    for name in "replicate_weights", "as_is":
        choices[name] = ",".join(choices[name]) or None
    result = analyse(*files, **{name: value for name, value in choices.items() if value != ()})
    click.echo(result.table(format), nl=False)
    if format == "csv":
        for note in result.notes:
            click.echo(printable(note), err=True)
    if plot:
        result.plot(plot, panels=panels, axis_label=axis_label, finding=not no_finding)
        click.echo(f"Wrote {shown(plot)}", err=True)


def _refuse_further_groups(files: tuple[str, ...], choices: dict[str, Any]) -> None:
    """Explain a third group, or a number after a space, which Click would take for a file."""
    folder = Path(choices["data"] or "").expanduser()
    strays = [name for name in files if not (folder / Path(name).expanduser()).exists()]
    # A file's name has an ending like .csv, which a label or a number seldom has.
    strays = [name for name in strays if not re.search(r"\.[a-zA-Z]\w{1,7}$", name)]
    if len(files) == 1 or not strays:
        return
    if choices["price_index"] and "," not in choices["price_index"].strip(","):
        raise InputError("Write --price-index with a comma and no space, like 100,118.4.")
    if choices["groups"] or choices["names"]:
        option = "--groups" if choices["groups"] else "--names"
        raise InputError(
            f"A comparison has two groups, so {option} takes two labels, and {shorten(strays[0])} "
            "is neither one of them nor a file. For more groups, use glorenz rank. Put a "
            "label with spaces in quotes."
        )


COMMANDS = [compare, rank]
