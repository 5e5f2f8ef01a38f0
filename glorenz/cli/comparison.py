"""`glorenz compare`."""

from typing import Any

import click

import glorenz
from glorenz.cli import options


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE [FILE2]")
@click.option("--value", metavar="COLUMN", help="The column of incomes.")
@click.option("--x-value", metavar="COLUMN", help="The incomes of x, if y's are in another column.")
@click.option("--y-value", metavar="COLUMN", help="Those of y. With no groups, each row is a pair.")
@click.option("--by", metavar="COLUMN", help="The column that tells the groups apart.")
@click.option("--groups", nargs=2, metavar="A B", help="Its labels for x and for y.")
@click.option(
    "--where", multiple=True, metavar="EXPR", help="A filter for both groups. Repeatable."
)
@click.option("--x-where", multiple=True, metavar="EXPR", help="A filter for x alone.")
@click.option("--y-where", multiple=True, metavar="EXPR", help="A filter for y alone.")
@click.option("--weight", metavar="COLUMN", help="Sampling weights.")
@click.option(
    "--curve", metavar="generalized|lorenz", help="What to compare.  [default: generalized]"
)
@click.option("--log/--no-log", default=None, help="Compare natural logs of the incomes.")
@click.option("--subsample", metavar="N", help="Draw N rows from each group; 0 keeps all.")
@click.option("--seed", metavar="N", help="For the subsample and the relabellings.  [default: 0]")
@click.option("--t", metavar="T[,T...]", help="Population shares.  [default: 0.1,0.2,...,1]")
@click.option("--method", metavar="M[,M...]", help="cjel, perm, adf, jel, ajel.  [default: cjel]")
@click.option("--alpha", metavar="A", help="For the verdict and intervals.  [default: 0.05]")
@click.option("--permutations", metavar="B", help="For the verdict and perm.  [default: 999]")
@click.option("--names", nargs=2, metavar="A B", help="What to call x and y.")
@click.option("--decimal", metavar="point|comma", help="The decimal mark, if it is in doubt.")
@click.option("--missing", multiple=True, metavar="TEXT", help="Marks a missing value. Repeatable.")
@click.option("--sheet", metavar="NAME", help="The sheet of a workbook.")
@click.option("--encoding", metavar="NAME", help="A code page other than windows-1252.")
@click.option("--data", metavar="FOLDER", help="Where a recipe's files are.  [default: beside it]")
@options.format_
@click.option("--plot", metavar="FILE", help="Draw the curves to a .png, .svg or .pdf file.")
def compare(files: tuple[str, ...], format: str, plot: str | None, **choices: Any) -> None:
    """Test whether two groups' income distributions differ, and where.

    Give one file with --by, two files, or a YAML recipe. Files may be CSV or TSV (also zipped or
    gzipped), Excel, Stata or Parquet.

    \b
    Filters:
      --where 'Pay > 0'
      --where 'City = Fresno | Merced'
      --where 'Position contains Lecturer | Professor'
    """
    if plot:
        from glorenz.output.figures import figure_format

        figure_format(plot)
    comparison = glorenz.compare(*files, **{k: v for k, v in choices.items() if v != ()})
    click.echo(comparison.table(format), nl=False)
    if plot:
        comparison.plot(plot)
        click.echo(f"Wrote {plot}", err=True)


COMMANDS = [compare]
