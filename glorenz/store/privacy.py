"""Taking a config's secrets out of a table, whether it is new or was stored with them."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from glorenz.arrays import Booleans
from glorenz.store.disclosure import has_file, without_close_errors, without_older_incomes
from glorenz.store.methods import StoredMethod
from glorenz.store.table import FINGERPRINTS, ResultTable
from glorenz.study.config import METHOD_LISTS
from glorenz.study.loading import Study
from glorenz.study.parameters import member_name
from glorenz.study.procedures import BETWEEN_TWO
from glorenz.study.secrets import Masker, has_secret, with_digest
from glorenz.urls import MASK

_POPULATIONS = "x_distribution", "y_distribution", "design"
_MESSAGES = "first_error", "first_warning"
_NUMBER = re.compile(r"\d+([.,]\d+)*")
_QUICK_DIGEST = re.compile(r"\b[0-9a-f]{16}\b")  # the fingerprint of own code and its options


def without_secrets(table: ResultTable) -> ResultTable:
    """A copy of the table with its secrets masked."""
    masker, scenarios = Masker(), table.labels.scenarios.copy()
    config = masked_config(table.config, masker)
    for name in *_POPULATIONS, *FINGERPRINTS:
        mask = partial(masker.population, is_identity=name in FINGERPRINTS)
        scenarios[name] = _mapped(scenarios[name].tolist(), mask)
    methods = _with_masked_sweeps(table.labels.methods, masker)
    labels = replace(table.labels, scenarios=scenarios, methods=methods)
    slow = _slow_fingerprints(methods, table.config)
    table = table.renamed(labels, config=json.dumps(config, ensure_ascii=False))
    for block in table.blocks:
        block.sums.update({name: block.sums[name].copy() for name in block.sums.keys() & _MESSAGES})
    _mask_messages(table, masker)
    return with_fingerprints(table, slow) if slow else table


def publishable(table: ResultTable) -> ResultTable:
    """A copy of the table as it may be written out, however old it is and however it was opened."""
    return without_close_errors(without_older_incomes(without_secrets(table)))


def message_masker(study: Study) -> Callable[[ResultTable], None]:
    """A function that masks the study's secrets, in place, in a table's exceptions and warnings."""
    masker = Masker()
    masked_config(study.config, masker)
    for scenario in study.scenarios:
        for identity in scenario.identities:
            masker.population(identity)
    return partial(_mask_messages, masker=masker)


def with_fingerprints(table: ResultTable, slow: Mapping[str, str]) -> ResultTable:
    """A copy of the table in which these quick fingerprints are replaced."""

    def replaced(fingerprint: str) -> str:  # that of a contrast holds those of its tests
        return _QUICK_DIGEST.sub(lambda match: slow.get(match[0], match[0]), fingerprint)

    methods = [replace(m, fingerprint=replaced(m.fingerprint)) for m in table.labels.methods]
    return table.renamed(replace(table.labels, methods=methods))


def _slow_fingerprints(
    methods: Sequence[StoredMethod], config: Mapping[str, Any]
) -> dict[str, str]:
    """A slow digest for the fingerprint of each method to which the config gives a secret.

    Guesses at a password could be tried against the quick one by the million.
    """
    names = {
        name
        for key in METHOD_LISTS
        for entry in config.get(key, ())
        if isinstance(entry, dict) and has_secret([entry.get("options"), entry.get("vary")])
        for name in (entry["name"], *(f"{entry['name']}.{o}" for o in entry.get("outputs", ())))
    }
    return {
        method.fingerprint: with_digest(MASK, method.fingerprint)
        for method in methods
        if _QUICK_DIGEST.fullmatch(method.fingerprint) and not method.is_superseded
        if (method.sweep or method.name) in names or MASK in method.name
    }


def masked_config(config: Mapping[str, Any], masker: Masker) -> dict[str, Any]:
    def method(entry: Any) -> Any:
        if not isinstance(entry, dict):
            return entry
        if "vary" in entry:
            entry = entry | {"vary": sweep(entry["vary"])}
        if "options" in entry:
            entry = entry | {"options": masker.options(entry["options"])}
        return entry

    def sweep(grids: Any) -> Any:
        if isinstance(grids, list):
            return [sweep(grid) for grid in grids]
        masker.options(grids)  # to find the secrets that lie deep within a value
        return {
            option: [masker.sweep({option: value})[option] for value in values]
            for option, values in grids.items()
        }

    def populations(entry: Any) -> Any:
        if isinstance(entry, dict):
            return {key: populations(value) for key, value in entry.items()}
        return masker.population(entry) if isinstance(entry, str) else entry

    methods = {key: list(map(method, config[key])) for key in METHOD_LISTS if key in config}
    masked = {**config, **methods, "scenarios": populations(config["scenarios"])}
    if "contrasts" in config:  # they may name the members of a sweep
        masked["contrasts"] = [
            [masker.message(name) if "=" in name else name for name in pair]
            for pair in config["contrasts"]
        ]
    return masked


def _with_masked_sweeps(methods: Sequence[StoredMethod], masker: Masker) -> list[StoredMethod]:
    """Rename each method whose name holds the value of a swept secret, as a study does today."""
    names, options = {}, {}
    for method in methods:
        values = json.loads(method.options or "{}")
        masked = masker.sweep(values)
        if masked != values:
            names[method.name] = member_name(method.sweep, masked)
            options[method.options] = json.dumps(masked, ensure_ascii=False)

    def renamed(method: StoredMethod) -> StoredMethod:
        if method.first:
            first, second = (names.get(name, name) for name in (method.first, method.second))
            return replace(method, name=first + BETWEEN_TWO + second, first=first, second=second)
        name = names.get(method.name, method.name)
        return replace(method, name=name, options=options.get(method.options, method.options))

    return list(map(renamed, methods))


def _mask_messages(table: ResultTable, masker: Masker) -> None:
    """Own code may quote a secret, and where it is given a file's incomes, one of those."""

    def edit(texts: Any, is_chosen: Booleans, change: Callable[[str], str]) -> None:
        """In texts like "replication 17: what own code said", change what it said."""

        def changed(text: str) -> str:
            place, colon, message = text.partition(": ")
            return place + colon + change(message)

        texts[is_chosen] = _mapped(texts[is_chosen].tolist(), changed)

    for block in table.blocks:
        if not block.notes_failures:
            continue
        is_private = has_file(table)[table.keys.scenario[block.rows]].any(axis=1)
        for name in _MESSAGES:
            texts = block.sums[name]
            is_noted = texts != ""
            edit(texts, is_noted, masker.message)
            edit(texts, is_noted & is_private, partial(_NUMBER.sub, "#"))


def _mapped(texts: list[str], edit: Callable[[str], str]) -> list[str]:
    """Most of the texts are alike, so each is edited only once."""
    edited = {text: edit(text) for text in set(texts)}
    return [edited[text] for text in texts]
