"""The driver's copy of the cube, seen by the study's own cells, columns and indices of t."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from glorenz.arrays import Booleans, Integers
from glorenz.errors import GlorenzWarning
from glorenz.simulation.experiment import Piece
from glorenz.simulation.tally import Counts
from glorenz.store.performance import update_performance, wilson_interval
from glorenz.store.schema import all_families, family_of, software_bit
from glorenz.study import NOTED
from glorenz.study.loading import Study
from glorenz.versions import all_versions, computing_versions

# The variables that note the first replications of some kind, or the first one's text. Each stands
# with the variable that counts that kind.
_FIRST_REPLICATIONS = {f"first_{name}": name for name in ("undefined", "infinite", "failed")}
_FIRST_TEXTS = {"first_error": "failed", "first_warning": "warnings"}


class Ledger:
    """Adds counts to the cube in place, and remembers which cells have changed."""

    def __init__(self, cube: xr.Dataset, study: Study) -> None:
        self.cube = cube
        settings, index = study.settings, cube.indexes
        scenarios = index["scenario"].get_indexer([scenario.name for scenario in study.scenarios])
        sizes = index["n"].get_indexer(study.size_labels)
        self._cells = [(int(i), int(j)) for i in scenarios for j in sizes]
        self._t = index["t"].get_indexer(settings.t)
        # The cube may have levels from earlier configs too. `precision` heeds only the study's.
        self._study_levels = index["pvalue_edge"].get_indexer(settings.alpha)
        self._levels = index["pvalue_edge"].get_indexer(index["alpha"])
        self._arrays = {family: family.arrays(cube) for family in all_families(cube)}
        self._families = [family_of(column.kind, column.is_whole) for column in study.columns]
        self._places = [
            index[family.method_dim].get_loc(column.name)
            for family, column in zip(self._families, study.columns, strict=True)
        ]
        self._software_bit = 0
        self._warned_of: set[str] = set()  # own functions that draw from a global generator
        self._changed: set[tuple[int, int]] = set()

    @property
    def edges(self) -> list[float]:
        """Of the cube's p-value histogram, which workers must count into."""
        return self.cube["pvalue_edge"].to_numpy().tolist()

    def read(self, name: str, cell: int, column: int) -> Any:
        """A variable's values by t. A whole-curve column has one."""
        arrays, where = self._locate(cell, column)
        return arrays[name][where]

    def worst_variance(self, cell: int, columns: list[int]) -> float:
        """The largest variance that one replication of these columns' rates could plausibly have.

        A rate p has p (1 - p), here for the point nearest to 1/2 in Wilson's interval at three
        standard errors. So an early rate of 0 or 1 is not mistaken for a precise one. A contrast
        has at most the share of replications in which its two tests disagree.
        """
        variances = []
        for column in columns:
            arrays, at = self._locate(cell, column)
            kind = self._families[column].kind
            done = arrays["replications"][at][:, None]
            if kind == "contrast":
                disagreements = arrays["only_first"][at] + arrays["only_second"][at]
                _, high = wilson_interval(disagreements[:, self._study_levels] / done, done, z=3)
                variances.append(high.max())
                continue
            if kind == "test":
                counts = arrays["pvalue_counts"][at].cumsum(axis=1)[:, self._study_levels]
            else:
                counts = arrays["covered"][at][:, None]
            low, high = wilson_interval(counts / done, done, z=3)
            p = np.clip(0.5, low, high)
            variances.append((p * (1 - p)).max())
        return float(max(variances))

    def set_target(self, cell: int, columns: list[int], replications: int) -> None:
        for column in columns:
            arrays, where = self._locate(cell, column)
            arrays["target_replications"][where] = replications
        self._changed.add(self._cells[cell])

    def add(self, piece: Piece, counts: dict[int, Counts]) -> None:
        """Add a piece to the results that are done exactly up to its start."""
        t = self._t[list(piece.t)]
        bit = self._software_bit or self._record_software()
        for column, tally in counts.items():
            arrays, at = self._locate(piece.cell, column, t)
            is_due = arrays["replications"][at] == piece.start
            where = _narrowed(at, is_due)
            due_counts = {name: values[is_due] for name, values in tally.items()}
            _add_counts(arrays, where, due_counts)
            arrays["replications"][where] = piece.stop
            arrays["software"][where] |= bit
        for family in {self._families[column] for column in counts}:
            update_performance(family, self._arrays[family], self._cells[piece.cell], self._levels)
        self._changed.add(self._cells[piece.cell])

    def note_failure(self, cell: int, column: int, replication: int, message: str) -> None:
        """Note what stopped own code. It is not counted, and the note goes once it is passed."""
        arrays, at = self._locate(cell, column)
        if "failed" in arrays:
            is_due = arrays["replications"][at] == replication
            is_first = arrays["failed"][at] == 0
            where = _narrowed(at, is_due & is_first)
            arrays["first_failed"][*where, 0] = replication
            arrays["first_error"][where] = f"replication {replication}: {message}"
            self._changed.add(self._cells[cell])

    def caution(self, drawing_globally: tuple[str, ...]) -> None:
        """Warn once of each function that workers have seen draw from a global generator."""
        for name in sorted(set(drawing_globally) - self._warned_of):
            self._warned_of.add(name)
            warnings.warn(
                f"{name} draws from a global generator (numpy.random or random), so its results "
                "will not repeat, resume or replay. Give it the parameter rng, and draw from that.",
                GlorenzWarning,
                stacklevel=1,
            )

    def take_changes(self) -> set[tuple[int, int]]:
        """The (scenario, n) that have changed since the last call."""
        changed = self._changed
        self._changed = set()
        return changed

    def _locate(self, cell: int, column: int, t: Any = None) -> tuple[dict[str, Any], Any]:
        """The arrays of a column's family, and the index of its results in the cell.

        The index's third item is an array: of the values of t, or of the one whole-curve result.
        """
        family, place = self._families[column], self._places[column]
        if family.is_whole:
            return self._arrays[family], (*self._cells[cell], np.array([place]))
        return self._arrays[family], (*self._cells[cell], self._t if t is None else t, place)

    def _record_software(self) -> int:
        attributes = self.cube.attrs
        ours = computing_versions()
        if ours not in attributes["software"]:
            attributes["software"] = [*attributes["software"], ours]
        attributes["versions"] = all_versions()
        self._software_bit = software_bit(attributes["software"].index(ours))
        return self._software_bit


def _narrowed(index: Any, is_kept: Booleans) -> Any:
    """An index from `Ledger._locate`, for only some of its results."""
    scenario, n, results, *method = index
    return scenario, n, results[is_kept], *method


def _add_counts(arrays: dict[str, Any], where: Any, tally: Counts) -> None:
    """Add a tally. The notes go first, because they need the counts as they were before."""
    if "failed" in arrays:  # forget a failure that stopped an earlier run
        results = len(where[2])
        no_failure = {"first_failed": np.full((results, NOTED), np.nan), "first_error": ""}
        tally = no_failure | tally
    for name in tally.keys() & _FIRST_REPLICATIONS:
        # Slot k holds the (k + 1)th such replication, so the new ones follow those counted so far.
        so_far = arrays[_FIRST_REPLICATIONS[name]][where]
        slots: Integers = np.arange(NOTED) - so_far[:, None]
        new = np.take_along_axis(tally[name], slots.clip(0), axis=1)
        arrays[name][where] = np.where(slots >= 0, new, arrays[name][where])
    for name in tally.keys() & _FIRST_TEXTS:
        is_first = arrays[_FIRST_TEXTS[name]][where] == 0
        arrays[name][where] = np.where(is_first, tally[name], arrays[name][where])
    for name in tally.keys() - _FIRST_REPLICATIONS - _FIRST_TEXTS.keys():
        arrays[name][where] += tally[name]
