"""The store's record of what own code did in a few probes, and keeping unlike results apart by it.

A fingerprint of the source misses a change in a data file or a library. If code with one
fingerprint has behaved in two ways, one of them gets a numbered fingerprint, like `3fa9c2d1 #1`.
The join then treats it like any other edit.
"""

import itertools
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from glorenz.store.methods import StoredMethod
from glorenz.store.table import FINGERPRINTS, ResultTable
from glorenz.study.observations import UNSTEADY, agreement
from glorenz.study.procedures import BETWEEN_TWO

ATTRIBUTE = "behaviour"  # a store without own code lacks it, as do those of formats 1 to 3

_NUMBER = re.compile(r" #\d+$")


class Subject(NamedTuple):
    """A method or, with no name, a population or a design. Its secrets are masked."""

    name: str
    fingerprint: str

    @property
    def code(self) -> "Subject":
        """What all its ways to behave share."""
        return Subject(self.name, _NUMBER.sub("", self.fingerprint))


class Place(NamedTuple):
    """Where a probe was made."""

    origin: str  # a digest of the seed, the scenario and the kind of method; empty for a sampler
    sizes: tuple[int, int]
    t: tuple[float, ...]


Seen = dict[Place, str]  # the observations of one subject
Record = dict[Subject, Seen]


def record_of(table: ResultTable) -> Record:
    """Of the code on which the table's results rest."""
    if ATTRIBUTE not in table.attrs:
        return {}
    in_use = subjects_with_results(table)
    record: Record = {}
    for entry in json.loads(table.attrs[ATTRIBUTE]):
        subject = Subject(entry["name"], entry["fingerprint"])
        if subject in in_use:
            for origin, n1, n2, observed in entry["probes"]:
                place = Place(origin, (n1, n2), tuple(entry["t"]))
                record.setdefault(subject, {})[place] = observed
    return record


def write_record(attributes: dict[str, Any], record: Record) -> None:
    """In a fixed order, so that the text does not depend on how the work was divided."""
    probes: dict[tuple[Subject, tuple[float, ...]], list[Any]] = {}
    for subject, seen in record.items():
        for place, observed in seen.items():
            probes.setdefault((subject, place.t), []).append([place.origin, *place.sizes, observed])
    entries = [
        subject._asdict() | {"t": t, "probes": sorted(probes[subject, t])}
        for subject, t in sorted(probes)
    ]
    attributes.pop(ATTRIBUTE, None)
    if entries:
        attributes[ATTRIBUTE] = json.dumps(entries, ensure_ascii=False, separators=(",", ":"))


def joint_record(one: Record, other: Record) -> Record:
    """Of two that are aligned. Code that has once failed to repeat itself stays known for that."""
    joint = {subject: dict(seen) for subject, seen in one.items()}
    for subject, seen in other.items():
        known = joint.setdefault(subject, {})
        known |= {at: each for at, each in seen.items() if at not in known or each == UNSTEADY}
    return joint


def is_unsteady(seen: Seen) -> bool:
    return UNSTEADY in seen.values()


def behaves_alike(ours: Seen, theirs: Seen) -> bool | None:
    """None if they have no probe in common, or if the code does not repeat itself."""
    if is_unsteady(ours) or is_unsteady(theirs):
        return None
    answers = {agreement(ours[place], theirs[place]) for place in ours.keys() & theirs.keys()}
    return False if False in answers else True if True in answers else None


def subjects_with_results(table: ResultTable) -> set[Subject]:
    return set(_subjects(table, table.is_started))


def _subjects(table: ResultTable, rows: Any) -> Iterator[Subject]:
    for i in np.unique(table.keys.method[rows]):
        yield from itertools.starmap(Subject, table.labels.methods[i].sources)
    scenarios = table.labels.scenarios.iloc[np.unique(table.keys.scenario[rows])]
    yield from (Subject("", each) for each in scenarios[FINGERPRINTS].to_numpy().ravel())


def aligned(table: ResultTable, reference: Record) -> ResultTable:
    """The table, in which code has a fingerprint of the reference unless it behaves otherwise."""
    record = record_of(table)
    if not record or not reference:
        return table
    theirs = _by_code(reference)
    renames: dict[Subject, Subject] = {}
    for code, ours in _by_code(set(_subjects(table, slice(None)))).items():
        if code in theirs:
            renames |= _matches(
                {each: record.get(each, {}) for each in ours}, theirs[code], reference
            )
    if all(old == new for old, new in renames.items()):
        return table
    table = _renamed(table, renames)
    write_record(table.attrs, {renames.get(each, each): seen for each, seen in record.items()})
    return table


def _by_code(subjects: Any) -> dict[Subject, list[Subject]]:
    groups: dict[Subject, list[Subject]] = {}
    for subject in sorted(subjects):
        groups.setdefault(subject.code, []).append(subject)
    return groups


def _matches(ours: Record, theirs: list[Subject], reference: Record) -> dict[Subject, Subject]:
    """For each of our ways in which one code has behaved, what to call it."""
    matches: dict[Subject, Subject] = {}

    def match(subject: Subject, to: Subject, answers: tuple[bool | None, ...]) -> None:
        is_free = subject not in matches and to not in matches.values()
        if is_free and behaves_alike(ours[subject], reference.get(to, {})) in answers:
            matches[subject] = to

    for subject in ours:  # it keeps its fingerprint if it is seen to agree,
        match(subject, subject, (True,))
    for subject, to in itertools.product(ours, theirs):  # or takes another with which it agrees,
        match(subject, to, (True,))
    for subject in ours:  # or keeps it as nothing speaks against that,
        match(subject, subject, (None,))
    name, fingerprint = theirs[0].code
    numbered = (Subject(name, f"{fingerprint} #{number}") for number in itertools.count(1))
    unused = (each for each in numbered if each not in ours and each not in theirs)
    return {subject: matches.get(subject) or next(unused) for subject in ours}  # or gets a new one


def _renamed(table: ResultTable, renames: Mapping[Subject, Subject]) -> ResultTable:
    def fingerprint_of(name: str, fingerprint: str) -> str:
        subject = Subject(name, fingerprint)
        return renames.get(subject, subject).fingerprint

    def renamed(method: StoredMethod) -> StoredMethod:
        if not method.is_own:
            return method
        fingerprints = itertools.starmap(fingerprint_of, method.sources)
        return replace(method, fingerprint=BETWEEN_TWO.join(fingerprints))

    scenarios = table.labels.scenarios.copy()
    for column in FINGERPRINTS:
        scenarios[column] = [fingerprint_of("", each) for each in scenarios[column]]
    methods = list(map(renamed, table.labels.methods))
    return table.renamed(replace(table.labels, scenarios=scenarios, methods=methods))
