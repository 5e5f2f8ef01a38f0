"""Display names, as `--label` gives them."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

from glorenz.errors import InputError, shorten, suggest
from glorenz.results.selection import Selection
from glorenz.results.sweeps import UNNAMED
from glorenz.store.schema import all_families

Labels: TypeAlias = Mapping[str, str] | Iterable[str] | str | None


def display_names(labels: Labels, selection: Selection) -> dict[str, str]:
    """The checked `labels`, from a dict or from texts like "adf=ADF"."""
    if not labels:
        return {}
    cube = selection.cube
    sources = ["sweep", "scenario", *(family.method_dim for family in all_families(cube))]
    known = [label for name in sources if name in cube.coords for label in cube[name].data if label]
    known = list(dict.fromkeys([*selection.parameters, *known, "n", "t", "method", UNNAMED]))
    if not isinstance(labels, Mapping):
        texts = [labels] if isinstance(labels, str) else labels
        labels = dict(_split(text, known) for text in texts)
    folded, names = {name.casefold(): name for name in known}, {}
    for typed, shown in labels.items():
        if (name := typed if typed in known else folded.get(typed.strip().casefold())) is None:
            raise InputError(
                f"Nothing in the store is called {shorten(typed)}. {suggest(typed, known)}"
            )
        names[name] = str(shown)
    return names


def _split(text: str, known: list[str]) -> tuple[str, str]:
    """A name may itself hold an equals sign, as a sweep's members do."""
    if "=" not in text:
        raise InputError(f"Cannot read --label {shorten(text)}. Write it like adf=ADF.")
    starts = [name for name in known if text.startswith(f"{name}=")]
    name = max(starts, key=len, default=text.partition("=")[0])
    return name, text[len(name) + 1 :].strip()
