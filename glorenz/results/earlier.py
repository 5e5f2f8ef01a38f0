"""What is said of results that earlier configs, or an earlier glorenz, have left in a store.

Those of edited code are never shown unless `where` names them. Those on an earlier grid of t stay
in the data, and leave tables and plots. Those of a revised built-in method are shown and marked.
"""

import warnings
from collections.abc import Collection, Iterable

import numpy as np

from glorenz.errors import GlorenzWarning
from glorenz.output.escaping import printable
from glorenz.output.words import counted
from glorenz.results.selection import Selection
from glorenz.summaries import SUMMARIES
from glorenz.summaries.base import Summary
from glorenz.summaries.kept import KEPT_KINDS, Kept

OUTDATED = " (outdated)"  # marks a method in tables and plots

_LONGEST_LIST = 120  # characters


def for_people(
    selection: Selection, kinds: Collection[str] = tuple(SUMMARIES)
) -> tuple[Selection, str]:
    """The selection as tables and plots show it, and a note on what it leaves out or marks.

    Results on earlier grids stay if `where` names them, or if they are all there is of their kind.
    """
    standings = selection.table.standings
    earlier: list[int] = []
    for kind in kinds:
        shown = selection.methods(kind)
        unnamed = [i for i in shown if standings[i].is_on_earlier_grid and not selection.names(i)]
        if len(unnamed) < len(shown):
            earlier += unnamed
    kept = selection.positions["method"][~np.isin(selection.positions["method"], earlier)]
    latest = selection.narrowed(method=kept)
    notes = _on_grids(standings[i].shown_as for i in earlier), *_notes(latest, kinds)
    return latest, " ".join(filter(None, notes))


def warn_of_earlier(selection: Selection, summary: Summary) -> None:
    """For data, which has no place for a note."""
    kinds = KEPT_KINDS if summary.subject == Kept.subject else [summary.kind]
    for note in filter(None, _notes(selection, kinds)):
        warnings.warn(printable(note), GlorenzWarning, stacklevel=3)


def _notes(selection: Selection, kinds: Collection[str]) -> tuple[str, str]:
    standings, methods = selection.table.standings, selection.table.labels.methods
    left_out = [standings[i].shown_as for i in selection.superseded if methods[i].kind in kinds]
    outdated = []
    for kind in kinds:
        if any(standings[i].is_outdated for i in selection.methods(kind)):
            shown = np.unique(selection.table.keys.method[selection.rows(kind)])
            outdated += [standings[i].shown_as for i in shown if standings[i].is_outdated]
    return _on_edits(left_out), _on_revisions(outdated)


def _on_edits(labels: Iterable[str]) -> str:
    if not (labels := list(dict.fromkeys(labels))):
        return ""
    listed = "; ".join(labels)
    if len(listed) > _LONGEST_LIST:
        listed = f"{labels[0]}, and {len(labels) - 1:,} more that `glorenz-sim status` lists"
    return f"Not shown, as their code or options have been edited since: {listed}."


def _on_revisions(labels: Iterable[str]) -> str:
    if not (listed := "; ".join(dict.fromkeys(labels))):
        return ""
    return (
        f"Outdated, as glorenz has revised their definition since: results of {listed}. "
        "Running their config again replaces them."
    )


def _on_grids(labels: Iterable[str]) -> str:
    if not (labels := list(dict.fromkeys(labels))):
        return ""
    listed = "; ".join(labels)
    if len(listed) > _LONGEST_LIST:
        names = ", ".join(dict.fromkeys(label.rpartition("@")[0] for label in labels))
        grids = {label.rpartition("@")[2] for label in labels}
        return f"Not shown: {names} on {counted(len(grids), 'earlier grid')} of t."
    return f"Not shown, as they are on an earlier grid of t: {listed}."
