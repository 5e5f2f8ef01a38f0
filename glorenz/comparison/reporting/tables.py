"""A comparison for people to read: the finding, and the tables behind it."""

import math
from collections.abc import Sequence

from glorenz.comparison.fields import ComparisonFields
from glorenz.comparison.recipe import Recipe
from glorenz.data.groups import IN_OTHER_GROUP, Group
from glorenz.inference.diagnostics import FEW_VALUES
from glorenz.inference.measures import Measure, index_named
from glorenz.inference.methods import METHODS
from glorenz.inference.methods.base import Scope
from glorenz.output.escaping import html_text, latex_text, markdown_text
from glorenz.output.tables import T_HEADER, Table, Typeset, interval, number, paragraph, render
from glorenz.output.tables.model import Columns

_P_HEADER = Typeset("p", "$p$")
_SHOWN_BY_REJECTING = {
    "maxt": "the curves differ",
    "cautious_band": "the band excludes 0 at some t",
    "dominance": "x is higher at every t",
    "dominance_reverse": "y is higher at every t",
}
_OUR_OWN = "Cautious limits and the guarded test are glorenz's own. Their evidence is simulation."
_NO_WIDTH = 1e-11  # of the largest ordinate; an interval so narrow has only rounding error
_PERMUTED = {
    "value": "permutations",
    "pair": "swaps within pairs",
    "cluster": "permutations of PSUs",
}


def for_reading(result: ComparisonFields, format: str) -> str:
    """The whole report, in the format `table`, `markdown`, `latex` or `html`."""
    finding = labelled(f"Finding at the level {result.recipe.alpha:g}", result.conclusion, format)
    tables = [_rows(result)]
    if result.df is not None:
        tables.append(_design(result))
    tables += [_whole_grid(result), _pointwise(result), _ordinates(result)]
    tables += [_index(result, name) for name in result.indices]
    body = render(tables, format)
    if not result.gini:
        body += "\n" + labelled("Gini indices", "They need both means to be above 0.", format)
    return whole_report(finding, result.cautions, body, format)


def whole_report(finding: str, cautions: list[str], body: str, format: str) -> str:
    """The finding, the cautions and the tables, in their order."""
    if format == "table":  # the cautions were shown as warnings, and the top may scroll away
        return "\n".join([finding, body, finding])
    paragraphs = [labelled("Caution", caution, format) for caution in cautions]
    return "\n".join([finding, *paragraphs, body])


def labelled(label: str, text: str, format: str) -> str:
    """A paragraph that starts with its label."""
    if format == "latex":
        return rf"\par\noindent\textbf{{{latex_text(label)}.}} {latex_text(text)}" + "\n"
    if format == "html":
        return f"<p><strong>{html_text(label)}.</strong> {html_text(text)}</p>\n"
    if format == "markdown":
        return f"**{markdown_text(label).strip()}.** {markdown_text(text)}\n"
    return "\n".join([*paragraph(f"{label}: {text}"), ""])


def _rows(result: ComparisonFields) -> Table:
    notes = ["Each row is a pair, with one x and one y."] if result.is_paired else []
    if not result.is_paired and len(set(result.recipe.columns)) == 2:
        notes.append("x is {} and y is {}. They are not paired.".format(*result.recipe.columns))
    names = [f"{side}: {name}" for side, name in zip("xy", result.names, strict=True)]
    return table_of_rows(names, result.groups, [*notes, *result.remarks, *result.adjustments])


def table_of_rows(names: list[str], groups: list[Group], notes: list[str]) -> Table:
    """For each group, the rows that were read, dropped and kept."""
    lines: list[tuple[str, ...]] = []
    for name, group in zip(names, groups, strict=True):
        lines.append((short(name, 43), f"{group.rows_read:,}", f"read from {group.file.name}"))
        for why, count in group.dropped.items():
            why = "in the other groups" if why == IN_OTHER_GROUP and len(groups) > 2 else why
            lines.append(("", f"{count:,}", f"dropped: {short(why, 60)}"))
        lines.append(("", f"{group.rows_kept:,}", "kept"))
        lines += [("", f"{n:,}", f"of these: {short(how, 60)}") for how, n in group.noted.items()]
    first_cells, counts, remarks = zip(*lines, strict=True)
    columns: Columns = [("group", first_cells), ("rows", counts), ("", remarks)]
    breaks = frozenset(i for i, line in enumerate(lines) if line[0])
    return Table("Data", columns, frozenset({"group", ""}), notes=notes, breaks=breaks)


def _design(result: ComparisonFields) -> Table:
    rows = result.ordinates
    form = _number_format(result)
    columns: Columns = [
        _t_column(result),
        ("s.e. x", [number(value, form) for value in rows["standard_error_x"]]),
        ("s.e. y", [number(value, form) for value in rows["standard_error_y"]]),
        ("s.e. difference", [number(value, form) for value in rows["standard_error"]]),
        ("design effect", [number(value, ".2f") for value in rows["design_effect"]]),
    ]
    notes = [
        *result.design,
        "The design effect is the variance of the difference, divided by its variance in simple "
        "random samples of the same sizes.",
    ]
    return Table("The survey's design, and its standard errors", columns, notes=notes)


def _whole_grid(result: ComparisonFields) -> Table:
    """The tests behind the finding. `mint` and `supt` are less cautious, so they are left out."""
    recipe, pvalues = result.recipe, result.curve_tests.set_index("method")["pvalue"]
    columns: Columns = [
        ("test", list(_SHOWN_BY_REJECTING)),
        ("a small p shows that", list(_SHOWN_BY_REJECTING.values())),
        (_P_HEADER, [pvalue_cell(pvalues[name]) for name in _SHOWN_BY_REJECTING]),
    ]
    count = f"{recipe.permutations:,}"
    seed = f"with the seed {recipe.seed}"
    if result.resampling == "guarded":
        source = f"The p-values are from {count} draws of the guarded test, {seed}."
    elif result.relabelled:
        source = f"The p-values are from {count} {_PERMUTED[result.relabelled]}, {seed}."
    else:
        source = f"The p-values are from Student's t, and {count} draws of its maximum, {seed}."
    words = frozenset(header for header, _ in columns[:2])
    return Table("Tests on the whole grid", columns, words, notes=[source])


def _pointwise(result: ComparisonFields) -> Table:
    methods = result.recipe.methods
    columns = [_t_column(result)]
    for _, rows in result.tests.groupby("method", sort=False):
        statistics = [number(s, ".4f" if s < 1e6 else ".3e") for s in rows["statistic"]]
        columns += [("stat.", statistics), (_P_HEADER, [pvalue_cell(p) for p in rows["pvalue"]])]
    notes = []
    if result.tests["statistic"].isna().any():
        notes.append("A dash: the test is undefined, as the variance at that t is 0 or unknown.")
    if result.recipe.t[0] == 0 and any(METHODS[m].scope is Scope.PAPER for m in methods):
        notes.append("At t = 0, jel and ajel compare the two minima, as in the paper.")
    if min(result.n1, result.n2) < FEW_VALUES and not set(methods) <= {"cautious", "perm"}:
        notes.append(
            f"With fewer than {FEW_VALUES} values in a group, tests other than cautious and perm "
            "can give p-values that are far too small, and intervals that are far too short."
        )
    spans = [(method, 2) for method in methods]
    return Table("Tests of equal ordinates, at each t by itself", columns, spans=spans, notes=notes)


def _ordinates(result: ComparisonFields) -> Table:
    rows = result.ordinates
    form = _number_format(result)
    symbol = result.curve.symbol
    columns = [_t_column(result)]
    for side in "xy":
        header = Typeset(f"{symbol} {side}", f"${symbol}_{side}$")
        columns.append((header, [number(value, form) for value in rows[f"ordinate_{side}"]]))
    columns.append(("difference", [number(value, form) for value in rows["difference"]]))
    for kind in "interval", "band":
        limits = rows[[f"{kind}_low", f"{kind}_high"]].to_numpy()
        columns.append((f"{_level(result)} {kind}", [interval(a, b, form) for a, b in limits]))
    title = title_of_ordinates(result.curve, result.recipe)
    notes = [
        f"Each interval inverts the test {result.interval_method} at its own t. The band holds at "
        "all these t at once."
    ]
    if rows["band_low"].isna().any():
        notes.append("There is no band at a t with too few values below it, or without variance.")
    notes.append(_OUR_OWN)
    return Table(title, columns, notes=notes)


def _index(result: ComparisonFields, name: str) -> Table:
    index = result.indices[name]
    larger = max(abs(index.x), abs(index.y), 1e-8)
    digits = f".{max(4, 2 - math.floor(math.log10(larger)))}f"  # so that a small index shows too
    columns: Columns = [
        (f"{name.capitalize()} x", [number(index.x, digits)]),
        (f"{name.capitalize()} y", [number(index.y, digits)]),
        ("difference", [number(index.difference, digits)]),
        ("s.e.", [number(index.standard_error, digits)]),
        (f"{_level(result)} interval", [interval(index.interval_low, index.interval_high, digits)]),
        (_P_HEADER, [pvalue_cell(index.pvalue)]),
    ]
    notes = [f"The interval and the p-value are those of the test {index.method}."]
    nouns = index_named(name).noun.replace(" index", " indices")
    title = f"{nouns[0].upper()}{nouns[1:]} of {incomes_of_indices(result.recipe)}"
    return Table(title, columns, notes=notes)


def _t_column(result: ComparisonFields) -> tuple[str, Sequence[str]]:
    return T_HEADER, [f"{t:g}" for t in result.recipe.t]


def _number_format(result: ComparisonFields) -> str:
    """A number format that shows the width of the narrowest interval to three digits."""
    rows = result.ordinates
    widths = rows["interval_high"] - rows["interval_low"]
    largest_ordinate = rows[["ordinate_x", "ordinate_y"]].abs().max(axis=None)
    widths = widths[widths > _NO_WIDTH * largest_ordinate]  # as within a block of ties
    return format_for(widths.min() if len(widths) else largest_ordinate)


def format_for(magnitude: float) -> str:
    """A number format that shows this magnitude to three digits."""
    digits = 2 - math.floor(math.log10(magnitude)) if 0 < magnitude < math.inf else 0
    return f",.{max(digits, 0)}f" if -9 <= digits <= 7 else ".4e"


def _level(result: ComparisonFields) -> str:
    return f"{100 * (1 - result.recipe.alpha):g}%"


def title_of_ordinates(curve: Measure, recipe: Recipe) -> str:
    kind = curve.noun.removesuffix(" curve")
    return f"{kind[0].upper()}{kind[1:]} ordinates of {recipe.quantity}{_weighted(recipe)}"


def incomes_of_indices(recipe: Recipe) -> str:
    unlogged = ", without the log" if recipe.log else ""
    return f"{recipe.incomes}{unlogged}{_weighted(recipe)}"


def _weighted(recipe: Recipe) -> str:
    return f", weighted by {recipe.weight}" if recipe.weight else ""


def short(text: str, width: int) -> str:
    return text if len(text) <= width else f"{text[: width - 3]}..."


def pvalue_cell(p: float) -> str:
    return Typeset("<0.0001", "$<$0.0001") if p < 0.0001 else number(p, ".4f")
