"""Choosing the cells of a run: by their labels, or as one of several parts of the study."""

import dataclasses
import heapq
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from glorenz.errors import InputError, shorten
from glorenz.output.words import counted
from glorenz.study.loading import Part, Study

if TYPE_CHECKING:
    from glorenz.results.selection import Where

# Beside its work on each value, a replication costs about as much as this many more values.
_OVERHEAD = 50


def limited(study: Study, where: "Where", part: Any, *, keeps_output: bool) -> Study:
    """The study with only some cells to compute. A part gets a store of its own by default."""
    if not where and part is None:
        return study
    chosen = set(asked_cells(study))
    if where:
        chosen &= _cells_where(study, where)
        if not chosen:
            raise InputError("The config has none of those scenarios at those sizes. Name others.")
    if part is None:
        return dataclasses.replace(study, chosen=frozenset(chosen))
    part = _parsed(part)
    chosen &= cells_of_part(study, part)
    output = study.output if keeps_output else part_store(study.output, part.number, part.of)
    return dataclasses.replace(study, chosen=frozenset(chosen), part=part, output=output)


def asked_cells(study: Study) -> list[int]:
    """The cells of the config. A scenario with sizes of its own lacks the others."""
    return [cell for cell in range(study.cell_count) if study.columns_of(cell)]


def part_store(whole: Path, number: int | str, of: int) -> Path:
    """Like results/paper.part-3-of-20.zarr, for the whole study's results/paper.zarr."""
    return Path(f"{str(whole).removesuffix('.zarr')}.part-{number}-of-{of}.zarr")


def part_attribute(study: Study) -> dict[str, Any]:
    """What the store of a part records of it, so that `status` can tell when it is finished."""
    if study.part is None:
        return {}
    cells = [list(study.cell_labels(cell)) for cell in sorted(cells_of_part(study, study.part))]
    return {"part": {"number": study.part.number, "of": study.part.of, "cells": cells}}


def describe_choice(study: Study) -> str:
    """Like "6 of the study's 24 cells, as part 3 of 4"."""
    cells = f"{len(study.chosen or ()):,} of the study's {counted(len(asked_cells(study)), 'cell')}"
    return f"{cells}, as part {study.part}" if study.part else cells


def cells_of_part(study: Study, part: Part) -> set[int]:
    """Deal out the cells, the costliest first, each to the part that has least so far.

    The cost is a whole number that follows from the sample sizes. Nothing is timed, so every
    machine finds the same parts.
    """

    def cost(cell: int) -> int:
        return sum(study.cell_sizes(cell)) + _OVERHEAD

    def tie_break(cell: int) -> int:
        """Each size starts at another scenario, so that a slow one is shared between parts."""
        scenario, size = divmod(cell, len(study.settings.sizes))
        return (scenario + size) % len(study.scenarios)

    cells = sorted(asked_cells(study), key=lambda cell: (-cost(cell), tie_break(cell)))
    parts_with_cells = min(part.of, len(cells))
    loads = [(0, number) for number in range(1, parts_with_cells + 1)]  # a heap
    own = set()
    for cell in cells:
        load, number = loads[0]
        heapq.heapreplace(loads, (load + cost(cell), number))
        if number == part.number:
            own.add(cell)
    return own


def _parsed(part: Any) -> Part:
    """From "3/20" or (3, 20)."""
    text = "/".join(map(str, part)) if isinstance(part, tuple | list) else str(part)
    match = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", text)
    if match is None:
        raise InputError(f"Cannot read --part {shorten(part)}. Write part 3 of 20 as 3/20.")
    number, of = int(match[1]), int(match[2])
    if not 1 <= number <= of:
        raise InputError(f"There is no part {number} of {of}. In I/N, I runs from 1 to N.")
    return Part(number, of)


def _cells_where(study: Study, where: "Where") -> set[int]:
    """The cells that a query with this `where` would show."""
    from glorenz.results.selection import select  # late, so that other runs start without xarray
    from glorenz.store.blank import blank_table

    selection = select(blank_table(study), where, holder="config")
    keys = set(selection.named)
    if selection.alphas:
        keys.add("alpha")
    cell_keys = ["scenario", "n", "n1", "n2", *selection.parameters]
    if others := sorted(keys.difference(cell_keys)):
        raise InputError(
            f"A run computes whole cells, so it cannot choose by {others[0]}. Choose by "
            f"{', '.join(cell_keys)}, or change the config."
        )
    scenarios, sizes = selection.positions["scenario"], selection.positions["n"]
    return {int(i * len(study.settings.sizes) + j) for i in scenarios for j in sizes}
