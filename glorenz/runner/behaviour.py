"""Which probes of own code a run makes: to record its behaviour, and to check the stored record.

Each function is probed once in each scenario, at the scenario's smallest sizes. A run of only some
cells also probes it in the first scenario, so that `merge` can compare any two parts.
"""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from glorenz.output.escaping import printable
from glorenz.simulation.blocks import DataGeneratingProcess
from glorenz.simulation.experiment import Piece
from glorenz.simulation.probes import Observations, Probe, sampled_as
from glorenz.store.behaviour import (
    Place,
    Record,
    Subject,
    aligned,
    behaves_alike,
    is_unsteady,
    joint_record,
    record_of,
    write_record,
)
from glorenz.store.blank import blank_table, rows_of_columns
from glorenz.store.table import FINGERPRINTS, ResultTable
from glorenz.study.loading import Study
from glorenz.study.observations import NEWLY_UNSTEADY, UNSTEADY
from glorenz.study.procedures import Procedure

_ROLES = "x", "y", "design"
_COMMON_SIZE = 20  # every sampler is also probed at it, whatever sizes a config has
_ANY_T = (0.5,)  # for a function whose results do not depend on t


class Probes:
    """A study's probes, and what the record calls them. The table has the study's labels."""

    def __init__(self, study: Study, table: ResultTable) -> None:
        self._study, self._procedures = study, study.procedures
        self._scenarios = table.labels.scenarios.set_index("scenario").to_dict("index")
        self._methods: dict[Procedure, Subject] = {}
        for column, rows in zip(study.columns, rows_of_columns(table, study), strict=True):
            stored = table.labels.methods[table.keys.method[rows[0, 0]]]
            for procedure, source in zip(column.sources, stored.sources, strict=True):
                self._methods[procedure] = Subject(*source)

    def __iter__(self) -> Iterator[Probe]:
        for scenario in range(len(self._study.scenarios)):
            yield from self.of_scenario(scenario)

    def of_scenario(self, index: int) -> Iterator[Probe]:
        study, scenario = self._study, self._study.scenarios[index]
        n1, n2 = min(study.sizes_of(scenario), key=lambda sizes: (sum(sizes), sizes))
        process = DataGeneratingProcess(scenario.x, scenario.y, scenario.design)
        for role in _ROLES:
            if not all(population.is_known for population in sampled_as(role, process)):
                for n in sorted({_COMMON_SIZE, n2 if role == "y" else n1}):
                    yield Probe(index, role, (n, 0))
        for i, procedure in enumerate(self._procedures):
            if procedure.own:
                has_t = procedure.needs_t and (procedure.own.takes_t or procedure.takes_null_value)
                yield Probe(index, i, (n1, n2), tuple(study.settings.t) if has_t else _ANY_T)

    def procedure(self, probe: Probe) -> Procedure | None:
        return None if isinstance(probe.subject, str) else self._procedures[probe.subject]

    def subject(self, probe: Probe) -> Subject:
        if procedure := self.procedure(probe):
            return self._methods[procedure]
        return Subject("", self._labels(probe)[f"{probe.subject}_fingerprint"])

    def place(self, probe: Probe) -> Place:
        origin = ""
        if procedure := self.procedure(probe):
            fingerprints = [self._labels(probe)[name] for name in FINGERPRINTS]
            parts = self._study.settings.seed, fingerprints, procedure.kind, procedure.confidence
            origin = hashlib.sha256(repr(parts).encode()).hexdigest()[:12]
        return Place(origin, probe.sizes, probe.t)

    def title(self, probe: Probe) -> str:
        """What a sentence calls its code."""
        if procedure := self.procedure(probe):
            return str(procedure)
        labels = self._labels(probe)
        if probe.subject == "design":
            return f"The sampler in {labels['design']}"
        return f"The population {labels[f'{probe.subject}_distribution']}"

    def as_record(self, observed: Observations) -> Record:
        record: Record = {}
        for probe, observation in observed.items():
            record.setdefault(self.subject(probe), {})[self.place(probe)] = observation
        return record

    def _labels(self, probe: Probe) -> dict[str, str]:
        return self._scenarios[self._study.scenarios[probe.scenario].name]


class Recorder:
    """Sends the probes that the record lacks along with the first pieces that use their code."""

    def __init__(self, study: Study, table: ResultTable) -> None:
        self._study, self._table = study, table
        self._probes = Probes(study, table)
        self._record = record_of(table)
        self._has_changed = False
        self._due: dict[int, list[Probe]] = defaultdict(list)  # by scenario
        self._sent: set[tuple[Subject, Place]] = set()  # scenarios may share a sampler
        # These go only with their own cell's pieces, as own code may hang at those sizes.
        self._confined: set[Probe] = set()
        for probe in self._probes:
            if self._probes.place(probe) not in self._record.get(self._probes.subject(probe), {}):
                self._due[probe.scenario].append(probe)

    def take(self, piece: Piece) -> tuple[Probe, ...]:
        """The probes to make after this piece."""
        if not self._due or not piece.columns:
            return ()
        scenario = piece.cell // len(self._study.settings.sizes)
        in_use = {source for i in piece.columns for source in self._study.columns[i].sources}
        taken = []
        for index in sorted({scenario, scenario if self._study.chosen is None else 0}):
            for probe in self._due.pop(index, ()):
                procedure = self._probes.procedure(probe)
                is_used = procedure in in_use if procedure else index == scenario
                is_barred = probe in self._confined and not self._is_own_cell(piece, probe)
                if is_barred or not is_used:
                    self._due[index].append(probe)
                elif self._key(probe) not in self._sent:
                    self._sent.add(self._key(probe))
                    taken.append(probe)
        return tuple(taken)

    def give_back(self, piece: Piece, *, may_hang: bool) -> None:
        """After a hang in a probe's own cell, the probe must not hold up another cell too."""
        for probe in piece.probes:
            if may_hang and self._is_own_cell(piece, probe):
                self._confined.add(probe)
            self._sent.discard(self._key(probe))
            self._due[probe.scenario].append(probe)

    def add(self, observed: Observations) -> None:
        for subject, seen in self._probes.as_record(observed).items():
            known = {subject: self._record.get(subject, {})}
            self._record |= joint_record(known, {subject: seen})
            self._has_changed = True

    def write(self) -> None:
        """Bring the table's attribute up to date."""
        if self._has_changed:
            self._has_changed = False
            write_record(self._table.attrs, self._record)

    def _is_own_cell(self, piece: Piece, probe: Probe) -> bool:
        scenario = piece.cell // len(self._study.settings.sizes)
        return (scenario, self._study.cell_sizes(piece.cell)) == (probe.scenario, probe.sizes)

    def _key(self, probe: Probe) -> tuple[Subject, Place]:
        return self._probes.subject(probe), self._probes.place(probe)


class Verdict(NamedTuple):
    table: ResultTable  # in which the results of changed code are no longer that code's
    unsteady: Observations  # of the code that has ceased to repeat itself


def verify(
    stored: ResultTable,
    study: Study,
    observe: Callable[[list[Probe]], Observations],
    say: Callable[[str], None],
) -> Verdict:
    """Repeat the stored probes of the study's own code, and set apart the results that differ."""
    record = record_of(stored)
    if not record:
        return Verdict(stored, {})
    probes = Probes(study, blank_table(study))
    wanted = list(_repeats(probes, record))
    if not wanted:
        return Verdict(stored, {})
    observed = observe(wanted)
    unsteady = {probe: each for probe, each in observed.items() if each == UNSTEADY}
    now = probes.as_record(observed | dict.fromkeys(unsteady, NEWLY_UNSTEADY))

    table = aligned(stored, now)
    after = record_of(table)
    lines = []
    for subject, probe in {probes.subject(probe): probe for probe in wanted}.items():
        title, before = probes.title(probe), record.get(subject, {})
        if subject not in now:
            lines.append(
                f"{title} could not be checked against its stored results. If you have edited a "
                "data file or a library that it uses, run again with --overwrite."
            )
        elif subject in after and after[subject] != before:
            lines.append(f"{title} behaves as it once did, so those results are its own again.")
        elif behaves_alike(before, now[subject]) is False:
            lines.append(
                f"{title} no longer returns what it did in the same replications. A data file or "
                "a library that it uses has changed, which counts as an edit."
            )
    for line in dict.fromkeys(lines):
        say(printable(line))
    return Verdict(table, unsteady)


def _repeats(probes: Probes, record: Record) -> Iterable[Probe]:
    """For each probe of the study, one that each of the code's stored ways to behave has had."""
    places: dict[tuple[Subject, str], list[set[Place]]] = defaultdict(list)
    for subject, seen in record.items():
        if not is_unsteady(seen):
            by_origin = defaultdict(set)
            for place in seen:
                by_origin[place.origin].add(place)
            for origin, found in by_origin.items():
                places[subject.code, origin].append(found)

    repeats: dict[tuple[Subject, Place], Probe] = {}
    for probe in probes:
        subject = probes.subject(probe)
        usual = probes.place(probe)
        procedure = probes.procedure(probe)
        for stored in places.get((subject, usual.origin), ()):
            # The config's sizes or t may have changed since. A null value is known only at its t.
            place = usual if usual in stored else min(stored)
            if place.t == usual.t or not (procedure and procedure.takes_null_value):
                repeats.setdefault((subject, place), probe._replace(sizes=place.sizes, t=place.t))
    return repeats.values()


def unchecked(table: ResultTable, study: Study, *, has_computed: bool) -> Iterator[str]:
    """A line on each function in whose data files and libraries a change would go unnoticed."""
    probes, record = Probes(study, table), record_of(table)
    titles = {probes.subject(probe): probes.title(probe) for probe in probes}
    unsteady = [title for subject, title in titles.items() if is_unsteady(record.get(subject, {}))]
    for title in list(dict.fromkeys(unsteady))[:5]:
        yield (
            f"{title} does not repeat itself, so a change in its data files or libraries cannot be "
            "noticed. Draw all of its random numbers from rng, and keep nothing between calls."
        )
    if not has_computed and study.chosen is None and titles.keys() - record.keys():
        yield (
            "The store has no record of how some of your code behaved. If you have edited a data "
            "file or a library that it uses, run again with --overwrite."
        )
