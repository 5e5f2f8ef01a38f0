"""The methods whose results a store holds, and how each stands to the others.

One name can stand for several of them: a test before and after an edit, on two grids of t, or in
two revisions. Their results are kept apart, and each gets a label of its own.
"""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

from glorenz.study.procedures import BETWEEN_TWO, built_in_of
from glorenz.summaries import SUMMARIES


@dataclass(frozen=True)
class StoredMethod:
    """One summary of one test, interval, estimator or pair of tests, at each t or as a whole."""

    # These make its `identity`, on which its counts rest.
    kind: str  # of the summary
    name: str
    is_whole: bool
    grid: str = ""  # the values of t, if its result rests on all of them
    fingerprint: str = ""  # of own code and of options
    revision: int = 1  # of a built-in method's definition
    first: str = ""  # the names of a contrast's tests
    second: str = ""
    confidence: float = 0.0  # of an interval. One that has several levels is a method at each.

    # Its counts are judged by these, which may change.
    measure: str = ""
    measure_fingerprint: str = ""  # of an own measure
    null: str = ""
    reference: str = ""  # the distribution of an own test's statistic

    sweep: str = ""  # its name without the options, if `vary` sweeps any
    options: str = ""  # its values of those, as JSON
    is_superseded: bool = False  # a later config has given its name to other code or options

    @property
    def identity(self) -> tuple[Any, ...]:
        return *self.lineage, self.revision

    @property
    def lineage(self) -> tuple[Any, ...]:
        """What all of its revisions share."""
        shape = self.is_whole, self.grid
        return self.kind, self.name, *shape, self.fingerprint, self.first, self.confidence

    @property
    def version(self) -> tuple[str, bool]:
        """What an edit changes. Own code may also change its shape, through its entry."""
        return self.fingerprint, self.is_whole and self.is_own

    @property
    def sources(self) -> list[tuple[str, str]]:
        """The name and the fingerprint of each test or interval that it summarizes."""
        if not self.first:
            return [(self.name, self.fingerprint)]
        of_first, _, of_second = self.fingerprint.partition(BETWEEN_TWO)
        return [(self.first, of_first), (self.second, of_second)]

    @property
    def is_own(self) -> bool:
        return any(built_in_of(*source) is None for source in self.sources)

    @property
    def latest_revision(self) -> int:
        """The revision that this glorenz computes. A contrast's rises with either test's."""
        built_ins = filter(None, (built_in_of(*source) for source in self.sources))
        return 1 + sum(method.revision - 1 for method in built_ins)


def grid_label(t: Iterable[float]) -> str:
    return ",".join(f"{value:.15g}" for value in t)


def with_latest_versions(*lists: Sequence[StoredMethod]) -> list[StoredMethod]:
    """Each method once, as the last list has it. Only a name's last version is not superseded."""
    latest: dict[tuple[str, str], set[Any]] = {}
    for methods in lists:
        latest |= _versions_by_name(methods)
    by_identity: dict[tuple[Any, ...], StoredMethod] = {}
    for method in chain(*reversed(lists)):
        is_latest = method.version in latest.get((method.kind, method.name), ())
        by_identity.setdefault(method.identity, replace(method, is_superseded=not is_latest))
    return list(by_identity.values())


def _versions_by_name(methods: Iterable[StoredMethod]) -> dict[tuple[str, str], set[Any]]:
    """Those that nothing has superseded, by their kind and name."""
    versions: dict[tuple[str, str], set[Any]] = {}
    for method in methods:
        if not method.is_superseded:
            versions.setdefault((method.kind, method.name), set()).add(method.version)
    return versions


class Standing(NamedTuple):
    """How a method stands among those of its store."""

    label: str  # like `mine`, `mine#3fa9c2` or `maxt@0.2,0.5`; an interval's levels share it
    shown_as: str  # the label of its latest stored revision
    is_superseded: bool  # by an edit of its code or options, or of a method that it summarizes
    is_on_earlier_grid: bool
    is_outdated: bool  # glorenz has since revised its definition


def standings(methods: Sequence[StoredMethod], grid: str) -> list[Standing]:
    """`grid` is that of the latest config."""
    latest = _versions_by_name(methods)
    by_revision = sorted(methods, key=lambda method: method.revision)
    newest = {method.lineage: method for method in by_revision}

    def is_superseded(method: StoredMethod) -> bool:
        if method.is_superseded and (method.kind, method.name) in latest:
            return True
        # A summary that has left the config is still superseded along with its methods.
        of = SUMMARIES[method.kind].of or "test"
        return any(
            all(fingerprint != other for other, _ in latest[of, name])
            for name, fingerprint in method.sources
            if (of, name) in latest
        )

    def wanted_label(method: StoredMethod) -> str:
        is_replaced = method.is_superseded or method is not newest[method.lineage]
        version = _tag(method) if is_replaced or is_superseded(method) else ""
        return method.name + version + (f"@{method.grid}" if method.grid not in ("", grid) else "")

    # A user's name may look like such a label. It then comes first, and the other makes way.
    labels: dict[StoredMethod, str] = {}
    taken: set[tuple[Any, ...]] = set()
    for method in sorted(methods, key=lambda method: wanted_label(method) != method.name):
        label = wanted_label(method)
        place = method.kind, method.is_whole, method.confidence
        while (place, label) in taken or _is_name(label, method, latest):
            label += _tag(method)
        taken.add((place, label))
        labels[method] = label
    return [
        Standing(
            label=labels[method],
            shown_as=labels[newest[method.lineage]],
            is_superseded=is_superseded(method),
            is_on_earlier_grid=method.grid not in ("", grid),
            is_outdated=method.revision < method.latest_revision,
        )
        for method in methods
    ]


def _is_name(label: str, method: StoredMethod, names: dict[tuple[str, str], Any]) -> bool:
    """Whether the label is the name of another method of its kind."""
    return label != method.name and (method.kind, label) in names


def _tag(method: StoredMethod) -> str:
    """The same in every store, and for a band both at each t and as a whole."""
    digest = hashlib.sha256(repr((*method.version, method.revision)).encode())
    return f"#{digest.hexdigest()[:6]}"
