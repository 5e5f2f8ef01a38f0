"""The driver's table of results, seen by the study's own cells, columns and indices of t."""

import warnings
from typing import Any

import numpy as np

from glorenz.arrays import Integers
from glorenz.errors import GlorenzWarning
from glorenz.runner.behaviour import Recorder
from glorenz.simulation.experiment import Piece
from glorenz.store.blank import rows_of_columns
from glorenz.store.table import ResultTable, software_bit
from glorenz.study.loading import Study
from glorenz.summaries.base import NOTED, Arrays
from glorenz.versions import all_versions, computing_versions


class Ledger:
    """Adds counts to the table in place, and remembers which cells have changed."""

    def __init__(self, table: ResultTable, study: Study) -> None:
        self.table = table
        self.recorder = Recorder(study, table)
        self._rows = rows_of_columns(table, study)
        self._blocks = [table.block_of(rows[0, 0]) for rows in self._rows]
        self._limits = [column.limit for column in study.columns]
        # The table may have levels from earlier configs too. `precision` heeds only the study's.
        self._levels = table.levels(study.settings.alpha)
        self._software_bit = 0
        self._warned_of: set[str] = set()  # own functions that draw from a global generator
        self._changed: set[int] = set()  # cells

    @property
    def edges(self) -> list[float]:
        """Of the table's p-value histogram, which workers must count into."""
        return self.table.labels.edges.tolist()

    def read(self, name: str, cell: int, column: int) -> Any:
        """The values of one of the table's columns, by t. A whole-curve result has one."""
        return self.table.columns[name][self._rows[column][cell]]

    def worst_variance(self, cell: int, columns: list[int]) -> float:
        """The largest variance that one replication of these columns could plausibly have."""
        variances = [0.0]
        for column in columns:
            block, rows = self._blocks[column], self._rows[column][cell]
            if not block.summary.figures:
                continue
            sums = self.table.sums_in(block, rows - block.rows.start)
            variances.append(block.summary.worst_variance(sums, self._levels))
        return max(variances)

    def set_target(self, cell: int, columns: list[int], replications: int) -> None:
        for column in columns:
            target = min(replications, self._limits[column])
            self.table.columns["target_replications"][self._rows[column][cell]] = target
        self._changed.add(cell)

    def add(self, piece: Piece, tallies: dict[int, Arrays]) -> None:
        """Add a piece to the results that are done exactly up to its start."""
        bit = self._software_bit or self._record_software()
        done, software = self.table.columns["replications"], self.table.columns["software"]
        for column, tally in tallies.items():
            block, rows = self._blocks[column], self._rows[column][piece.cell]
            if not block.is_whole:
                rows = rows[list(piece.t)]
            is_due = done[rows] == piece.start
            rows = rows[is_due]
            due = {name: values[is_due] for name, values in tally.items()}
            if block.notes_failures:  # forget what stopped an earlier run
                due = {"first_failed": np.full((len(rows), NOTED), np.nan), "first_error": ""} | due
            block.summary.add(block.sums, rows - block.rows.start, due, piece.start)
            done[rows] = piece.stop
            software[rows] |= bit
        self._changed.add(piece.cell)

    def note_failure(self, cell: int, column: int, replication: int, message: str) -> None:
        """Note what stopped own code. It is not counted, and the note goes once it is passed."""
        block, rows = self._blocks[column], self._rows[column][cell]
        if block.notes_failures:
            is_due = self.table.read("replications", rows) == replication
            is_first = self.table.read("failed", rows) == 0
            within = rows[is_due & is_first] - block.rows.start
            block.sums["first_failed"][within, 0] = replication
            block.sums["first_error"][within] = f"replication {replication}: {message}"
            self._changed.add(cell)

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
        """The table's (scenario, n) that have changed since the last call."""
        self.recorder.write()
        rows: Integers = self._rows[0][list(self._changed), 0]
        self._changed = set()
        scenarios, sizes = self.table.keys.scenario[rows], self.table.keys.n[rows]
        return set(zip(scenarios.tolist(), sizes.tolist(), strict=True))

    def _record_software(self) -> int:
        attributes = self.table.attrs
        ours = computing_versions()
        if ours not in attributes["software"]:
            attributes["software"] = [*attributes["software"], ours]
        attributes["versions"] = all_versions()
        self._software_bit = software_bit(attributes["software"].index(ours))
        return self._software_bit
