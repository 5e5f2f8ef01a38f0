"""The driver's copy of the cube, seen by the study's own cells, methods and indices of t."""

from typing import Any

import numpy as np
import xarray as xr

from glorenz.arrays import Integers
from glorenz.simulation.tally import Counts
from glorenz.simulation.worker import Piece
from glorenz.store.schema import (
    POINTWISE,
    WHOLE_CURVE,
    families,
    software_bit,
    update_rates,
    wilson_interval,
)
from glorenz.study.design import Study
from glorenz.versions import all_versions, computing_versions


class Ledger:
    """Adds counts to the cube in place, and remembers which cells have changed."""

    def __init__(self, cube: xr.Dataset, study: Study) -> None:
        self.cube = cube
        settings, index = study.settings, cube.indexes
        scenarios = index["scenario"].get_indexer([scenario.name for scenario in study.scenarios])
        sizes = index["n"].get_indexer(study.size_labels)
        self._cells = [(int(i), int(j)) for i in scenarios for j in sizes]
        self._t = index["t"].get_indexer(settings.t)
        self._alphas = index["alpha"].get_indexer(settings.alpha)
        self._levels = index["pvalue_edge"].get_indexer(index["alpha"])
        self._arrays = {
            family: {name: cube[stored].data for name, stored in family.variables.items()}
            for family in families(cube)
        }
        self._columns = {
            name: (family, index[family.method_dim].get_loc(name))
            for family, names in ((POINTWISE, study.methods), (WHOLE_CURVE, settings.curve_methods))
            for name in names
        }
        self._software_bit = 0
        self._changed: set[tuple[int, int]] = set()

    @property
    def methods(self) -> list[str]:
        return list(self._columns)

    @property
    def edges(self) -> list[float]:
        """Of the cube's p-value histogram, which workers must count into."""
        return self.cube["pvalue_edge"].to_numpy().tolist()

    def replications(self, cell: int, method: str) -> Integers:
        """How many are done, by t. A whole-curve method has one number."""
        arrays, where = self._locate(cell, method)
        return arrays["replications"][where]

    def worst_variance(self, cell: int, methods: list[str]) -> float:
        """The largest p (1 - p) that any of these methods' rates p could plausibly have.

        It takes the point nearest to 1/2 in Wilson's interval at three standard errors. So an
        early rate of 0 or 1 is not mistaken for a precise one.
        """
        located = [self._locate(cell, method) for method in methods]
        rates = np.concatenate([a["rejection_rate"][at][:, self._alphas] for a, at in located])
        done = np.concatenate([a["replications"][at] for a, at in located])
        p = np.clip(0.5, *wilson_interval(rates, done[:, None], z=3))
        return float((p * (1 - p)).max())

    def set_target(self, cell: int, replications: int) -> None:
        for method in self._columns:
            arrays, where = self._locate(cell, method)
            arrays["target_replications"][where] = replications
        self._changed.add(self._cells[cell])

    def add(self, piece: Piece, counts: dict[str, Counts]) -> None:
        """Add a piece to the entries that are done exactly up to its start."""
        t, bit = self._t[list(piece.t)], self._software_bit or self._record_software()
        for method, tally in counts.items():
            arrays, (i, j, *rest) = self._locate(piece.cell, method, t)
            due = arrays["replications"][i, j, *rest] == piece.start
            where = (i, j, rest[0][due], *rest[1:])
            for name, values in tally._asdict().items():
                arrays[name][where] += values[due]
            arrays["replications"][where] = piece.stop
            arrays["software"][where] |= bit
        for arrays in self._arrays.values():
            update_rates(arrays, self._cells[piece.cell], self._levels)
        self._changed.add(self._cells[piece.cell])

    def take_changes(self) -> set[tuple[int, int]]:
        """The (scenario, n) that have changed since the last call."""
        changed, self._changed = self._changed, set()
        return changed

    def _locate(self, cell: int, method: str, t: Any = None) -> tuple[dict[str, Any], Any]:
        family, column = self._columns[method]
        if family is WHOLE_CURVE:
            return self._arrays[family], (*self._cells[cell], np.array([column]))
        return self._arrays[family], (*self._cells[cell], self._t if t is None else t, column)

    def _record_software(self) -> int:
        attributes, ours = self.cube.attrs, computing_versions()
        if ours not in attributes["software"]:
            attributes["software"] = [*attributes["software"], ours]
        attributes["versions"] = all_versions()
        self._software_bit = software_bit(attributes["software"].index(ours))
        return self._software_bit
