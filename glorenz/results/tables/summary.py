"""Each method's results summed up over a study, in a line."""

import numpy as np
import pandas as pd

from glorenz.output.tables import Columns, Table, number, paragraph, render
from glorenz.results.bradley import bradley_range, error_levels, judged, miss_words, verdicts
from glorenz.results.earlier import for_people
from glorenz.results.queries import result_rows
from glorenz.results.selection import Results, select
from glorenz.results.tables.captions import undefined_notes
from glorenz.results.tables.cells import form_of, main_statistics
from glorenz.results.view import View
from glorenz.store.table import ResultTable
from glorenz.summaries import SUMMARIES

_UNCLEAR = "Unclear: outside the range, but within Monte Carlo error of it."


def by_method(rows: pd.DataFrame) -> list[str]:
    """The factors of what is judged: each method, and an interval at each of its levels."""
    has_levels = "coverage" in rows and rows["confidence"].nunique() > 1
    return ["method", "confidence"] if has_levels else ["method"]


def level_summary(view: View, rows: pd.DataFrame) -> Table | None:
    """For each method, how its sizes at one level, or its coverages, meet Bradley's criterion."""
    if (cases := judged(rows)).empty:
        return None
    value = main_statistics(rows)[0]
    is_coverage = "coverage" in rows
    words = np.array(
        ["unclear" if word.endswith("?") else word for word in verdicts(cases)], object
    )
    factors = by_method(rows)
    methods = view.groups(cases.assign(verdict=words), factors)
    form = form_of(value, rows)
    headers = {"ok": "ok", **miss_words(rows)}
    if "unclear" in words:
        headers["unclear"] = "unclear"
    values = [part.loc[part["verdict"] != "withheld", value] for part in methods]
    columns: Columns = [
        *((f, [view.cell(f, part[f].iloc[0]) for part in methods]) for f in factors),
        ("smallest", [number(each.min(), form) for each in values]),
        ("largest", [number(each.max(), form) for each in values]),
        *(
            (header, [f"{(part['verdict'] == word).sum():,}" for part in methods])
            for word, header in headers.items()
        ),
    ]
    if cases["undefined"].any():
        shares = (part["undefined"].sum() / part["replications"].sum() for part in methods)
        columns.append(("undefined", [f"{share:.1%}" for share in shares]))
    level = error_levels(rows).iloc[0]
    counts = f"how many are {bradley_range(level, of_coverage=is_coverage)} (ok)"
    if "confidence" in factors:
        heading = "Coverages, and how many are in Bradley's range (ok), below or above"
    elif is_coverage:
        heading = f"Coverages of {100 * (1 - level):g}% intervals, and {counts}, below or above"
    else:
        heading = f"Sizes at level {level:g}, and {counts}, above or below"
    notes = [_UNCLEAR] if "unclear" in headers else []
    if not is_coverage and ((cases["null_state"] == "inside") & (words == "ok")).any():
        notes.append("Inside its null, a dominance test is also ok below the range.")
    notes += undefined_notes(view, rows)
    return Table(heading, columns, frozenset({"method"}), notes=notes)


def sizes_in_brief(results: Results | ResultTable) -> str:
    """What ends a run: the `level_summary` of its tests and intervals, and any undefined shares."""
    selection, _ = for_people(select(results))
    parts = []
    for kind in "test", "interval":
        if selection.methods(kind):
            view = View(selection, result_rows(selection, SUMMARIES[kind], [selection.usual_alpha]))
            if summary := level_summary(view, view.rows):
                parts.append(render([summary], "table"))
            else:
                parts += ["\n".join(paragraph(n)) + "\n" for n in undefined_notes(view, view.rows)]
    return "".join(f"\n{part}" for part in parts) + ("\n" if parts else "")
