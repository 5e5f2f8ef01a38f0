"""Calling own code on a few fixed replications, to see whether it behaves as it did before.

Each probe is made twice, the second time with the user's files imported anew. So code that does not
repeat itself is known as such, also if it draws its random numbers only while it is imported.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from glorenz.arrays import Floats
from glorenz.simulation.blocks import CellSimulator, DataGeneratingProcess
from glorenz.simulation.checks import with_own_code
from glorenz.simulation.own import depends_on_machine
from glorenz.simulation.streams import block_length
from glorenz.study.observations import UNSTEADY, agreement, observation
from glorenz.study.populations.base import Population
from glorenz.study.procedures import Procedure
from glorenz.study.usercode import imported_again

REPLICATIONS = 4  # of code that takes one at a time; other code gives a whole block for one call
SAMPLER = -1  # in place of a procedure's index


class Probe(NamedTuple):
    """One procedure on the first replications of a scenario, or one block from a sampler."""

    scenario: int
    subject: int | str  # an index of the procedures, or else "x", "y" or "design"
    sizes: tuple[int, int]
    t: tuple[float, ...] = ()


Observations = dict[Probe, str]


def sampled_as(role: str, process: DataGeneratingProcess) -> Sequence[Population]:
    """The populations behind a scenario's "x", "y" or "design"."""
    return {"x": [process.x], "y": [process.y], "design": process.design.weights or ()}[role]


class _Code(NamedTuple):
    processes: Sequence[DataGeneratingProcess]
    procedures: Sequence[Procedure]


@dataclass
class Observer:
    processes: Sequence[DataGeneratingProcess]
    procedures: Sequence[Procedure]
    own_truths: Mapping[Procedure, Floats]  # by scenario; counts rest on an own measure's too

    def by_call(self, probes: Iterable[Probe]) -> list[list[Probe]]:
        """The probes in groups. The outputs of one function share its calls."""
        groups: dict[object, list[Probe]] = {}
        for probe in probes:
            subject = probe.subject
            function = subject if isinstance(subject, str) else self.procedures[subject].own
            groups.setdefault((probe._replace(subject=0), function), []).append(probe)
        return list(groups.values())

    def observe(
        self,
        group: Sequence[Probe],
        simulator: CellSimulator,
        announce: Callable[[int], None],
    ) -> Observations:
        """It lacks what cannot be told, as after a timeout. `announce` gets each call's culprit."""
        first = self._once(_Code(self.processes, self.procedures), group, simulator, announce)
        if not first:
            return {}
        second = self._once(self._imported_again, group, simulator, announce)
        observed = {}
        for probe in first.keys() & second.keys():
            repeats = agreement(first[probe], second[probe])
            if repeats is not None:  # or else its sampler does not repeat itself
                observed[probe] = first[probe] if repeats else UNSTEADY
        return observed

    @cached_property
    def _imported_again(self) -> _Code:
        """Or else the same code, if that is not possible."""
        code = _Code(self.processes, self.procedures)
        try:
            again = imported_again(code)
            for procedure in again.procedures:
                if procedure.own:
                    procedure.own.function.load()
        except (Exception, SystemExit):
            return code
        return again

    def _once(
        self,
        code: _Code,
        group: Sequence[Probe],
        simulator: CellSimulator,
        announce: Callable[[int], None],
    ) -> Observations:
        scenario, subject, sizes, _ = group[0]
        announce(SAMPLER)
        if isinstance(subject, str):
            drawn = _draw(sampled_as(subject, code.processes[scenario]), sizes[0])
            return {} if drawn is None else {group[0]: observation(np.empty(0), drawn)}
        try:
            samples = simulator.samples(0)
        except (Exception, SystemExit):
            return {}
        given: Floats = np.hstack([part for part in samples if part is not None], dtype=float)

        own = code.procedures[subject].own
        assert own is not None
        outputs = [self.procedures[int(probe.subject)] for probe in group]
        lenient = replace(own, stops_on_error=False)  # an exception is behaviour too
        simulator, copies = with_own_code(simulator, outputs, lenient)
        simulator.announce = lambda *_: announce(subject)
        done = simulator.evaluate(0, samples, copies, range(REPLICATIONS))
        if done.failure and depends_on_machine(done.failure.error):
            return {}
        observed = {}
        for probe, procedure, copy in zip(group, outputs, copies, strict=True):
            truth = self.own_truths[procedure][scenario] if procedure in self.own_truths else []
            returned = np.append(done.own[copy].values, truth)
            observed[probe] = observation(given, returned)
        return observed


def _draw(populations: Sequence[Population], n: int) -> Floats | None:
    """A block from each, whatever the study's seed. An exception gives NaN."""
    rng = np.random.Generator(np.random.SFC64(0))
    try:
        with np.errstate(all="ignore"):
            return np.hstack([each.draw(rng, (block_length(n, n), n)) for each in populations])
    except (Exception, SystemExit) as error:
        return None if depends_on_machine(error) else np.array([np.nan])
