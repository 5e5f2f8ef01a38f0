"""What the searches for dependent rows share: the given PSUs, and columns that may be ids."""

import re
import shlex

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.comparison.recipe import Recipe
from glorenz.data.cells import Cells
from glorenz.data.groups import IncomeFile
from glorenz.data.names import column_key

MOST_ROWS = 20_000  # that a search looks at; more show nothing new, and take time
MOST_MEMBERS = 15  # of a household; more equal incomes than this have another cause
_MOST_CELLS = 5_000_000  # that are read in the search for a column of ids

# Names of a household's number in common surveys: hhid, SERIALNO, idhh, db030, folio_hogar.
HOUSEHOLD = re.compile(r"hh|hid|house|hshld|fam|serial|dwell|hogar|menage|haush|domic|^[dh]b030")
# And those of other ids: pid, caseid, persnr, CPSIDP, the SCF's yy1, the HFCS's sa0010.
_ANY_ID = re.compile(
    r"^id|idp?$|^case|^yy?1$|^sa0010|^[rp]b030|nr$|key$"
    r"|^(person|employee|worker|subject|respondent|individual|full)?(name|no|num|number)?$"
)


def psus_of(file: IncomeFile, recipe: Recipe) -> Integers:
    """A number for each row's PSU. Without --psu, each row is its own."""
    if not recipe.psu:
        return np.arange(len(file.rows))
    return file.combinations([*recipe.strata, *recipe.psu])


def id_columns(file: IncomeFile, recipe: Recipe, *, any_name: bool) -> dict[str, Cells]:
    """The columns that may number households or people, with the likeliest names first."""
    in_use = [*recipe.columns, recipe.weight, recipe.by, *recipe.strata, *recipe.psu]
    taken = {column_key(name) for name in in_use if name}
    keys = [column_key(name) for name in file.header]
    free = [
        (name, key)
        for name, key in zip(file.header, keys, strict=True)
        if key not in taken and keys.count(key) == 1
    ]
    names = [name for name, key in free if HOUSEHOLD.search(key)]
    names += [name for name, key in free if _ANY_ID.search(key)]
    if any_name:
        names += [name for name, _ in free]
    most = max(_MOST_CELLS // len(file.rows), 3)
    return file.other_columns(list(dict.fromkeys(names))[:most])


def is_copy(a: Floats, b: Floats) -> bool:
    """Whether these incomes are the same but for their unit, and so show nothing about people."""
    if len(a) != len(b):
        return False
    with np.errstate(all="ignore"):
        return np.allclose(a / abs(a).sum(), b / abs(b).sum(), rtol=1e-3, atol=0)


def give_as_psu(column: str, recipe: Recipe) -> str:
    """The remedy of clustering by a column, in a form that the recipe's other options allow."""
    in_place = f" in place of {' and '.join(recipe.psu)}" if recipe.psu else ""
    remedy = f"Give --psu {shlex.quote(column)}{in_place}."
    unsuited = ["--subsample"] if recipe.subsample else []
    if not {"cautious", "adf"}.issuperset(recipe.methods):  # which have a form for every design
        unsuited.append("--method")
    if unsuited:
        remedy += f" PSUs do not go with every option, so leave out {' and '.join(unsuited)}."
    return remedy
