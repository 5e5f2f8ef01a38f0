"""Replications that were undefined, infinite, failed or warned, and how to see one again."""

import shlex
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from glorenz.output.words import counted
from glorenz.results.rows import Entries
from glorenz.results.view import Views
from glorenz.store.schema import MOST_UNDEFINED

_VERBS = {"undefined": "is undefined", "infinite": "is infinite", "failed": "raised an exception"}


class Problem(NamedTuple):
    subject: str
    sentence: str
    message: str = ""  # of the first exception or warning
    command: str = ""  # that replays one such replication
    is_serious: bool = False  # whether it belongs among the main findings


def problems_of(views: Views) -> list[Problem]:
    selection = views.selection
    found: list[Problem] = []
    for family in (*selection.families("test"), *selection.families("interval")):
        for i, method in enumerate(selection.labels(family.method_dim)):
            name = views.names.get(method, method)
            subject = name if family.kind == "test" else f"The interval {name}"
            found += _Method(Entries(selection, family), i, subject).problems()
    return found


class _Method(NamedTuple):
    entries: Entries
    column: int
    subject: str

    def values(self, name: str) -> np.ndarray:
        """By scenario, n and any t. Of several noted replications, the first."""
        return self.entries[name][..., self.column, 0]

    def problems(self) -> Iterator[Problem]:
        done = self.values("replications")
        if not self.entries.family.is_whole:
            done = np.where(self.entries.is_trivial[..., 0, 0], 0, done)
        for what in filter(self.entries.has, _VERBS):
            if (counts := np.where(done > 0, self.values(what), 0)).any():
                shares = counts / np.maximum(done, 1)
                sentence = (
                    f"{_VERBS[what]} in {_percent(counts.sum() / done.sum())} of its results. "
                    f"The most is {_percent(shares.max())}"
                )
                is_often_undefined = what == "undefined" and bool(shares.max() > MOST_UNDEFINED)
                problem = self._at_worst(what, shares, sentence)
                yield problem._replace(is_serious=what == "failed" or is_often_undefined)
        if not self.entries.has("failed"):
            return
        is_stopped = (self.values("first_error") != "") & (self.values("failed") == 0)
        if is_stopped.any():
            problem = self._at_worst("failed", is_stopped, "was stopped by an exception")
            yield problem._replace(is_serious=True)
        if (counts := self.values("warnings")).any():
            sentence = f"raised warnings. The most is {counted(counts.max(), 'warning')}"
            yield self._at_worst("warning", counts, sentence)

    def _at_worst(self, what: str, badness: np.ndarray, sentence: str) -> Problem:
        """The problem at the entry where `badness` is largest."""
        selection = self.entries.selection
        at = np.unravel_index(badness.argmax(), badness.shape)
        scenario, n, *t = (
            selection.labels(d)[i] for d, i in zip(self.entries.family.dims, at, strict=False)
        )
        place = f"{scenario}, n = {n}" + (f", t = {t[0]:g}" if t else "")
        text = {"failed": "first_error", "warning": "first_warning"}.get(what)
        first = np.nan if what == "warning" else self.values(f"first_{what}")[at]
        options = shlex.join([f"--scenario={scenario}", "--n", n, "--replication", f"{first:.0f}"])
        return Problem(
            self.subject,
            f"{sentence}, at {place}.",
            self.values(text)[at] if text else "",
            "" if np.isnan(first) else f"glorenz-sim replay study.yaml {options}",
        )


def _percent(share: float) -> str:
    return f"{share:.1%}" if share >= 0.001 else "less than 0.1%"
