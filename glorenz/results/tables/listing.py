"""One scenario's results with a line for each, as a terminal shows them."""

import numpy as np
import pandas as pd

from glorenz.output.tables import Columns, Table, interval, terminal_width
from glorenz.results.bradley import verdicts
from glorenz.results.rows import summary_of
from glorenz.results.tables.captions import title, undefined_notes
from glorenz.results.tables.cells import Style, cells_of, form_of, header_of
from glorenz.results.view import WHOLE_BAND, View

_WILSON = "95% Wilson"
_WORDS = frozenset({"n", "method", "contrast", "kind", "Bradley", "state"})

_CONTRAST_NOTE = (
    "The difference is the first test's rate less the second's, on the same samples. Only 1st and "
    "only 2nd count the samples where one test alone rejects, and p is McNemar's exact p-value."
)
_QUANTILE_NOTE = (
    "The statistic exceeds the quantile in the share of replications that the level gives. Lower "
    "and upper are its 95% limits, and the reference is the critical value that the test uses. "
    "For a two-sided test with a signed statistic, like Student's t, halve the level."
)


def listed(view: View, rows: pd.DataFrame, style: Style) -> Table:
    if view.selection.named.keys() & {"n", "t", "method"}:
        place = view.numbered(rows, ["n", "t", "method"])[0]
        rows = rows.iloc[np.argsort(place, kind="stable")]
    summary = summary_of(rows)
    shown = [(header_of(name), name) for name in style.shown] or list(summary.shown.items())
    columns: Columns = [
        ("n", rows["n"].tolist()),
        ("t", [view.cell("t", t) for t in rows["t"].tolist()]),
        (
            "contrast" if summary.kind == "contrast" else "method",
            [view.name(name.removesuffix(WHOLE_BAND)) for name in rows["method"].tolist()],
        ),
        *((h, cells_of(name, rows, style.digits)) for h, name in shown),
    ]
    if not len(view.selection.table.labels.t):
        del columns[1]
    keys = len(columns) - len(shown)
    notes = undefined_notes(view, rows)
    if summary.kind == "test":
        form = form_of("rejection_rate", rows, style.digits)
        limits = zip(rows["wilson_low"].tolist(), rows["wilson_high"].tolist(), strict=True)
        if not style.shown:
            columns.append((_WILSON, [interval(*pair, form) for pair in limits]))
        columns.append(("kind", rows["kind"].tolist()))
        if any(words := verdicts(rows).tolist()):
            columns.append(("Bradley", words))
        if any(word.endswith("?") for word in words):
            notes.insert(0, "? The miss is within Monte Carlo error.")
    elif summary.kind == "interval" and not style.shown:
        notes.insert(0, _interval_note(rows))
    elif summary.kind == "estimator" and not style.shown:
        truth = "true_value" if view.is_one_sample else "true_difference"
        columns.insert(keys, (truth.replace("_", " "), cells_of(truth, rows, style.digits)))
        notes.insert(0, _estimate_note(rows))
    elif summary.kind == "kept_test" and not style.shown:
        columns.append(("kind", rows["kind"].tolist()))
        notes.insert(0, _QUANTILE_NOTE)
    elif summary.kind == "contrast" and not style.shown:
        notes.insert(0, _CONTRAST_NOTE)
    columns += _counts(rows, style)
    widths = (max(map(len, [header, *cells])) + 2 for header, cells in columns)
    if style.format == "table" and sum(widths) - 2 > terminal_width():
        columns = [column for column in columns if column[0] != _WILSON]  # the s.e. says as much
    return Table(title(view, rows), columns, _WORDS, notes=notes, keys=keys)


def _interval_note(rows: pd.DataFrame) -> str:
    note = "Low and high are the shares of intervals that lie below and above the truth."
    if "band" in set(rows["kind"]):
        note += " A band should reach its level only as a whole, and exceeds it at each t."
    return note + _largest_errors(rows, {"length": "mean_length", "bias": "bias", "RMSE": "rmse"})


def _estimate_note(rows: pd.DataFrame) -> str:
    note = (
        "The empirical SE is the standard deviation of the estimates, and the model SE the root "
        "mean square of the standard errors that the estimator reports."
    )
    names = {"empirical SE": "empirical_se", "model SE": "model_se", "RMSE": "rmse"}
    return note + _largest_errors(rows, names)


def _largest_errors(rows: pd.DataFrame, columns: dict[str, str]) -> str:
    """A further sentence of a note, on the Monte Carlo errors that the table has no room for."""
    largest = {what: rows[f"{name}_se"].max() for what, name in columns.items()}
    rounded = {what: float(f"{error:.2g}") for what, error in largest.items() if pd.notna(error)}
    errors = [f"{error:g} for the {what}" for what, error in rounded.items()]
    return f" Standard errors are at most {', '.join(errors)}." if errors else ""


def _counts(rows: pd.DataFrame, style: Style) -> Columns:
    """The columns of odd results and of progress. Each is left out if it has nothing to show."""
    columns: Columns = []
    if "undefined" in rows and rows["undefined"].to_numpy().any():
        pairs = zip(rows["undefined"].tolist(), rows["undefined_share"].tolist(), strict=True)
        columns.append(("undefined", [_count_and_share(*pair) for pair in pairs]))
    counts = [
        n for n in ("infinite", "failed", "warnings") if n in rows and rows[n].to_numpy().any()
    ]
    if np.ptp(rows["replications"].to_numpy()):
        counts.append("replications")
    columns += [(name, cells_of(name, rows)) for name in counts if name not in style.shown]
    if not rows["complete"].to_numpy().all():
        columns.append(("state", ["" if done else "incomplete" for done in rows["complete"]]))
    return columns


def _count_and_share(count: int, share: float) -> str:
    if not count:
        return "0"
    return f"{count:,} ({share:.0%})" if share >= 0.005 else f"{count:,} (<1%)"
