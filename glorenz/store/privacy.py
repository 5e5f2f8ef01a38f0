"""Taking a config's secrets out of a cube, whether it is new or was stored with them."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from glorenz.store.disclosure import without_older_incomes
from glorenz.study.loading import METHOD_LISTS, Study
from glorenz.study.parameters import member_name
from glorenz.study.secrets import MASK, Masker, has_secret, with_digest

_POPULATIONS = "x_distribution", "y_distribution", "design"
_IDENTITIES = "x_fingerprint", "y_fingerprint", "design_fingerprint"
_MESSAGES = "first_error", "first_warning"
_QUICK_DIGEST = re.compile(r"\b[0-9a-f]{16}\b")  # the fingerprint of own code and its options


def without_secrets(cube: xr.Dataset) -> xr.Dataset:
    """The cube with its secrets masked. A cube that has none is left as it is."""
    masker = Masker()
    config = json.loads(cube.attrs["config"])
    masked_config = _masked_config(config, masker)
    cube = _edited(cube, _POPULATIONS, masker.population)
    cube = _edited(cube, _IDENTITIES, lambda text: masker.population(text, is_identity=True))
    cube = _with_masked_sweeps(cube, masker)
    cube = with_slow_fingerprints(cube, config)
    cube = _edited(cube, _named_like(cube, _MESSAGES), lambda text: _masked_message(text, masker))
    if "contrasts" in config:  # they may name the members of a sweep
        masked_config["contrasts"] = [
            [masker.message(name) if "=" in name else name for name in pair]
            for pair in config["contrasts"]
        ]
    if masked_config == config:
        return cube
    return cube.assign_attrs(config=json.dumps(masked_config, ensure_ascii=False))


def publishable(cube: xr.Dataset) -> xr.Dataset:
    """The cube as it may be written out, however old it is and however it was opened."""
    return without_older_incomes(without_secrets(cube))


def message_masker(study: Study) -> Callable[[xr.Dataset], None]:
    """A function that masks the study's secrets, in place, in a cube's exceptions and warnings."""
    masker = Masker()
    _masked_config(study.config, masker)
    for scenario in study.scenarios:
        for identity in scenario.identities:
            masker.population(identity)

    def mask(cube: xr.Dataset) -> None:
        for name in _named_like(cube, _MESSAGES):
            texts = cube.variables[name].data
            is_noted = texts != ""
            texts[is_noted] = _mapped(texts[is_noted], lambda text: _masked_message(text, masker))

    return mask


def with_slow_fingerprints(cube: xr.Dataset, config: Mapping[str, Any]) -> xr.Dataset:
    """Replace the fingerprint of each method to which the config gives a secret by a slow digest.

    Guesses at a password could be tried against the quick one by the million.
    """
    names = [
        name
        for key in METHOD_LISTS
        for entry in config.get(key, ())
        if isinstance(entry, dict) and has_secret([entry.get("options"), entry.get("vary")])
        for name in (entry["name"], *(f"{entry['name']}.{o}" for o in entry.get("outputs", ())))
    ]
    fingerprints = [f"{dim}_fingerprint" for dim in _method_dims(cube)]
    slow = {}
    for dim in _method_dims(cube):
        for label, quick in zip(cube[dim].data, cube[f"{dim}_fingerprint"].data, strict=True):
            is_named = any(re.match(rf"{re.escape(name)}($|[:@])", label) for name in names)
            if (is_named or MASK in label) and _QUICK_DIGEST.fullmatch(quick):
                slow[quick] = with_digest(MASK, quick)

    def replace(fingerprint: str) -> str:  # that of a contrast holds those of its tests
        return _QUICK_DIGEST.sub(lambda match: slow.get(match[0], match[0]), fingerprint)

    return _edited(cube, fingerprints, replace)


def _masked_config(config: Mapping[str, Any], masker: Masker) -> dict[str, Any]:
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
    return {**config, **methods, "scenarios": populations(config["scenarios"])}


def _with_masked_sweeps(cube: xr.Dataset, masker: Masker) -> xr.Dataset:
    """Rename each method whose name holds the value of a swept secret, as a study does today."""
    new_names, new_options = {}, {}
    for dim in _method_dims(cube):
        if f"{dim}_options" not in cube.coords:
            continue
        for sweep, text in zip(cube[f"{dim}_sweep"].data, cube[f"{dim}_options"].data, strict=True):
            values = json.loads(text or "{}")
            masked = masker.sweep(values)
            if masked != values:
                new_names[member_name(sweep, values)] = member_name(sweep, masked)
                new_options[text] = json.dumps(masked, ensure_ascii=False)
    if not new_names:
        return cube
    old_name = re.compile(f"(?:^|(?<= - ))({'|'.join(map(re.escape, new_names))})(?=$|@| - )")
    labels = [*_method_dims(cube), *_named_like(cube, ("test", "_first", "_second"))]
    cube = _edited(cube, labels, lambda label: old_name.sub(lambda m: new_names[m[1]], label))
    return _edited(cube, _named_like(cube, ("_options",)), lambda text: new_options.get(text, text))


def _masked_message(text: str, masker: Masker) -> str:
    """From a text like "replication 17: what own code said"."""
    place, colon, message = text.partition(": ")
    return place + colon + masker.message(message)


def _method_dims(cube: xr.Dataset) -> list[str]:
    return [str(dim) for dim in cube.dims if f"{dim}_fingerprint" in cube.coords]


def _named_like(cube: xr.Dataset, endings: tuple[str, ...]) -> list[str]:
    """The variables of text whose names end like this, in every family."""
    texts = (str(name) for name, variable in cube.variables.items() if variable.dtype.kind in "OTU")
    return [name for name in texts if name.endswith(endings)]


def _edited(cube: xr.Dataset, names: Sequence[str], edit: Callable[[str], str]) -> xr.Dataset:
    """The cube with each text of these variables edited, where it has them."""
    for name in (name for name in names if name in cube.variables):
        variable = cube.variables[name]
        texts = _mapped(variable.to_numpy(), edit)
        if (texts != variable.to_numpy()).any():
            cube = cube.assign({name: (variable.dims, texts, variable.attrs)})
    return cube


def _mapped(texts: Any, edit: Callable[[str], str]) -> Any:
    """An array of the edited texts. Most are blank or alike, so each is edited only once."""
    edited = {text: edit(text) for text in set(texts.flat)}
    return np.array([edited[text] for text in texts.flat], object).reshape(texts.shape)
