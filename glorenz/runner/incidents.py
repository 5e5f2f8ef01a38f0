"""What a finished run says about the exceptions and warnings of own code."""

from collections.abc import Iterator

import xarray as xr

from glorenz.output.escaping import printable
from glorenz.output.words import counted
from glorenz.store.schema import family_of
from glorenz.study.design import Study


def incident_lines(cube: xr.Dataset, study: Study) -> Iterator[str]:
    """For each own procedure, how many there were in the store, and the first of them."""
    kinds = (
        ("failed", "first_error", "exception", ", counted as undefined"),
        ("warnings", "first_warning", "warning", ""),
    )
    for procedure in (p for p in study.procedures if p.own):
        family = family_of(procedure.kind, procedure.is_whole)
        at = {family.method_dim: procedure.name}
        at |= {} if family.is_whole else {"t": study.settings.t[0]}  # type: ignore[dict-item]
        for count, note, noun, fate in kinds:
            counts, notes = (cube[family.prefix + name].sel(at).data for name in (count, note))
            if counts.any():
                i, j = (axis[0] for axis in counts.nonzero())
                scenario, n, text = cube["scenario"].data[i], cube["n"].data[j], notes[i, j]
                yield printable(
                    f"{procedure} raised {counted(counts.sum(), noun)}{fate}. The first was "
                    f"in scenario {scenario!r}, n = {n}, {text.rstrip('.')}."
                )
                replication = int(text.split()[1].rstrip(":"))
                yield printable(f"To replay it: {study.replay_command(scenario, n, replication)}")
