"""What a table says above and below its numbers."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from glorenz.errors import InputError, shorten
from glorenz.output.tables import Table, joined
from glorenz.output.words import counted, in_series, span
from glorenz.results.bradley import lacks_verdict
from glorenz.results.rows import summary_of
from glorenz.results.view import WHOLE_CURVE, View
from glorenz.summaries.monte_carlo import MOST_UNDEFINED

_MOST_DESCRIBED = 12
_LONGEST_CAPTION = 1000  # characters; more would push a table off its page


def quantity(rows: pd.DataFrame) -> str:
    """What the rows' main result is called."""
    if "coverage" in rows:
        levels = in_series(f"{100 * level:g}%" for level in sorted(rows["confidence"].unique()))
        return f"Coverage of {levels} intervals"
    if "upper_quantile" in rows:
        return "Upper quantile of the statistic"
    summary = summary_of(rows)
    if summary.kind not in ("test", "contrast"):
        return summary.figures[summary.main_columns[0]].description.capitalize()
    kinds = set(rows["kind"].unique())
    what = kinds.pop() if len(kinds) == 1 else ""
    what = what if what in ("size", "power") else "rejection rate"
    return f"Difference in {what}" if "difference" in rows else what.capitalize()


def _shared_scenario(rows: pd.DataFrame) -> str:
    """The scenario or the sweep that all the rows belong to. It is empty if there is none."""
    for factor in "scenario", "sweep":
        if rows[factor].nunique() == 1:
            return rows[factor].iloc[0]
    return ""


def title(view: View, rows: pd.DataFrame, constant: Sequence[str] = ()) -> str:
    """A table's title. It names the levels of `constant`, the factors that the table leaves out."""
    first = rows.iloc[0]
    what = quantity(rows)
    if "baseline" in rows:
        against = (
            "the baselines" if rows["baseline"].nunique() > 1 else view.name(first["baseline"])
        )
        what = f"{what}, size-adjusted against {against},"
    parts = [what]
    if "alpha" in rows and rows["alpha"].nunique() == 1:
        parts.append(f" at level {first['alpha']:g}")
    name = _shared_scenario(rows)
    if name:
        shown = "" if name == view.describe(name) == view.name(name) else f" in {view.name(name)}"
        parts += [shown, ": ", view.describe(name)]
    levels = {f: rows[f].iloc[rows[f].notna().argmax()] for f in constant}
    labels = [view.label(factor, level) for factor, level in levels.items()]
    if WHOLE_CURVE in labels and (about := view.about(rows)) != WHOLE_CURVE:
        labels.remove(WHOLE_CURVE)
        parts[0] += f" for {about}"
    if labels:
        parts += ["; " if name else ": ", joined(labels, ", ")]
    curve = "Lorenz curves, " if view.is_lorenz else ""
    state = "" if rows["complete"].all() else ", incomplete"
    plural = "s" if rows["replications"].max() != 1 else ""
    return joined([*parts, f" ({curve}{span(rows['replications'])} replication{plural}{state})"])


def check_caption(caption: object, format: str) -> None:
    if caption is None:
        return
    if format in ("csv", "json"):
        raise InputError(
            f"{format.upper()} has no caption. Leave it out, or choose another format."
        )
    if not isinstance(caption, str) or not 0 < len(caption.strip()) <= _LONGEST_CAPTION:
        raise InputError(
            f"The caption must be text of 1 to {_LONGEST_CAPTION:,} characters, not "
            f"{shorten(caption)}."
        )


def with_caption(tables: list[Table], caption: str, rows: pd.DataFrame) -> list[Table]:
    """The tables under a user's caption. Their labels in LaTeX stay, so references still work."""
    caption = caption.strip()
    tables = [replace(table, label=table.label or table.title) for table in tables]
    if len(tables) > 1:  # only their own titles tell them apart
        opening = caption if caption.endswith((".", ":", "?", "!")) else f"{caption}."
        return [replace(table, title=joined([opening, table.title], " ")) for table in tables]
    unfinished = [] if rows["complete"].all() else ["Some of these results are incomplete."]
    return [replace(table, title=caption, notes=[*table.notes, *unfinished]) for table in tables]


def label(view: View, rows: pd.DataFrame, constant: Sequence[str]) -> str:
    """The words of a table's label in LaTeX. More replications or other display names keep them."""
    first = rows.iloc[0]
    words = [view.selection.table.attrs["name"]]
    if "baseline" in rows:
        words.append("adjusted")
    words.append("coverage" if "coverage" in rows else quantity(rows))
    words.append(_shared_scenario(rows))
    for factor in constant:
        levels = rows[factor].dropna()
        words.append(str(levels.iloc[0]) if len(levels) else "whole")
    if view.selection.alphas and "alpha" in rows:
        words.append(f"{first['alpha']:g}")
    if "coverage" in rows and view.rows["confidence"].nunique() > 1:
        words.append(f"{first['confidence']:g}")
    return " ".join(words)


def scenario_notes(view: View, rows: pd.DataFrame) -> list[str]:
    """The populations, where the title cannot give them."""
    names = rows["sweep"].unique()
    if not 1 < len(names) <= _MOST_DESCRIBED:
        return []
    described = (name for name in names if view.name(name) != view.describe(name))
    return [f"{view.name(name)}: {view.describe(name)}." for name in described]


def undefined_notes(view: View, rows: pd.DataFrame) -> list[str]:
    """A note on methods that are often undefined. It ignores t where any curves are equal."""
    if "undefined_share" not in rows:
        return []
    often = (rows["undefined_share"].to_numpy() > MOST_UNDEFINED) & ~rows["trivial"].to_numpy()
    if not often.any():
        return []
    shares = rows[often].groupby("method", sort=False)["undefined_share"].max()
    listed = ", ".join(f"{view.name(name)} in up to {share:.0%}" for name, share in shares.items())
    effects = {"test": "does not reject", "interval": "covers nothing"}
    effect = effects.get(summary_of(rows).kind, "is left out")
    note = f"Undefined: {listed} of the replications. An undefined result {effect}."
    if count := lacks_verdict(rows).sum():
        note += f" So {counted(count, 'case')} with more than {MOST_UNDEFINED:.0%} undefined"
        note += f" {'is' if count == 1 else 'are'} not judged."
    return [note]
