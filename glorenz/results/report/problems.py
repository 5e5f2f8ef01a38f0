"""Replications that were undefined, infinite, failed or warned, and how to see one again."""

import shlex
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from glorenz.arrays import Integers
from glorenz.output.words import counted
from glorenz.results.rows import is_trivial
from glorenz.results.view import Views
from glorenz.store.table import ABSENT, ResultTable
from glorenz.study.procedures import KINDS
from glorenz.summaries.monte_carlo import MOST_UNDEFINED

_VERBS = {"undefined": "is undefined", "infinite": "is infinite", "failed": "raised an exception"}


class Problem(NamedTuple):
    subject: str
    sentence: str
    message: str = ""  # of the first exception or warning
    command: str = ""  # that replays one such replication
    is_serious: bool = False  # whether it belongs among the main findings


def problems_of(views: Views) -> list[Problem]:
    selection, table = views.selection, views.selection.table
    found: list[Problem] = []
    for kind in KINDS:
        rows = selection.rows(kind)
        methods = table.keys.method[rows]
        for method in dict.fromkeys(methods.tolist()):
            label = selection.label_of(method)
            name = views.names.get(label, label)
            subject = name if kind == "test" else f"The {kind} {name}"
            found += _Method(table, rows[methods == method], subject).problems()
    return list(dict.fromkeys(found))  # an interval's levels may have the same


class _Method(NamedTuple):
    table: ResultTable
    rows: Integers
    subject: str

    def values(self, name: str) -> np.ndarray:
        return self.table.read(name, self.rows)

    def problems(self) -> Iterator[Problem]:
        done = np.where(is_trivial(self.table, self.rows), 0, self.values("replications"))
        for what in _VERBS:
            if (counts := np.where(done > 0, self.values(what), 0)).any():
                shares = counts / np.maximum(done, 1)
                sentence = (
                    f"{_VERBS[what]} in {_percent(counts.sum() / done.sum())} of its results. "
                    f"The most is {_percent(shares.max())}"
                )
                is_often_undefined = what == "undefined" and bool(shares.max() > MOST_UNDEFINED)
                problem = self._at_worst(what, shares, sentence)
                yield problem._replace(is_serious=what == "failed" or is_often_undefined)
        is_stopped = (self.values("first_error") != "") & (self.values("failed") == 0)
        if is_stopped.any():
            problem = self._at_worst("failed", is_stopped, "was stopped by an exception")
            yield problem._replace(is_serious=True)
        if (counts := self.values("warnings")).any():
            sentence = f"raised warnings. The most is {counted(counts.max(), 'warning')}"
            yield self._at_worst("warning", counts, sentence)

    def _at_worst(self, what: str, badness: np.ndarray, sentence: str) -> Problem:
        """The problem at the entry where `badness` is largest."""
        labels, at = self.table.labels, badness.argmax()
        i, j, k, _ = (positions[self.rows[at]] for positions in self.table.keys)
        scenario, n = labels.scenarios["scenario"][i], labels.sizes["n"][j]
        place = f"{scenario}, n = {n}" + ("" if k == ABSENT else f", t = {labels.t[k]:g}")
        text = {"failed": "first_error", "warning": "first_warning"}.get(what)
        first = np.nan if what == "warning" else self.values(f"first_{what}")[at, 0]
        options = shlex.join([f"--scenario={scenario}", "--n", n, "--replication", f"{first:.0f}"])
        return Problem(
            self.subject,
            f"{sentence}, at {place}.",
            self.values(text)[at] if text else "",
            "" if np.isnan(first) else f"glorenz-sim replay study.yaml {options}",
        )


def _percent(share: float) -> str:
    return f"{share:.1%}" if share >= 0.001 else "less than 0.1%"
