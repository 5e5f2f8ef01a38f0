"""Results on an earlier grid of t, which tables and plots leave out unless they are asked for.

A whole-curve result rests on all of the config's t. When those change, the store keeps the old
result under a label like "maxt@0.2,0.5".
"""

import dataclasses
from collections.abc import Collection

import numpy as np

from glorenz.output.formats import SUBJECTS
from glorenz.output.words import counted
from glorenz.results.selection import Selection

_KINDS = tuple(SUBJECTS.values())
_LONGEST_LIST = 120  # characters


def on_latest_grid(selection: Selection, kinds: Collection[str] = _KINDS) -> tuple[Selection, str]:
    """The selection without results on earlier grids, and a note if that leaves any out.

    They stay if `where` names them, or if they are all that the selection has of their kind.
    """
    cube, named = selection.cube, selection.named.get("method", [])
    positions = dict(selection.positions)
    earlier: list[str] = []
    for kind in kinds:
        kept, left_out = {}, []
        for family in selection.families(kind):
            dim = family.method_dim
            labels = selection.labels(dim)
            name = f"{family.prefix}grid"
            grids = selection.labels(name) if name in cube.coords else [""] * len(labels)
            is_earlier = [
                bool(grid) and label.endswith(f"@{grid}") and label not in named
                for label, grid in zip(labels, grids, strict=True)
            ]
            kept[dim] = positions[dim][~np.array(is_earlier)]
            left_out += [label for label, is_old in zip(labels, is_earlier, strict=True) if is_old]
        if any(map(len, kept.values())):
            positions |= kept
            earlier += left_out
    latest = dataclasses.replace(selection, positions=positions)
    return latest, _note(list(dict.fromkeys(earlier)))


def _note(labels: list[str]) -> str:
    if not labels:
        return ""
    listed = "; ".join(labels)
    if len(listed) > _LONGEST_LIST:
        names = ", ".join(dict.fromkeys(label.rpartition("@")[0] for label in labels))
        grids = {label.rpartition("@")[2] for label in labels}
        return f"Not shown: {names} on {counted(len(grids), 'earlier grid')} of t."
    return f"Not shown, as they are on an earlier grid of t: {listed}."
