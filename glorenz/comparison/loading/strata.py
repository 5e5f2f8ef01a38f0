"""A survey's strata and primary sampling units (PSUs), from the columns of its file."""

from typing import NamedTuple

import numpy as np

from glorenz.arrays import Booleans, Floats, Integers
from glorenz.comparison.recipe import Recipe
from glorenz.data.cells import Cells
from glorenz.data.groups import IncomeFile
from glorenz.data.identifiers import identifiers
from glorenz.data.missing import ALWAYS_MISSING
from glorenz.errors import InputError, shorten
from glorenz.inference.designs.survey import Stratified, Survey
from glorenz.output.words import counted

_LONELY = {
    "adjust": "its PSU is measured against the mean of the whole sample",
    "average": "it gets the average variance of the other strata",
    "certainty": "it adds no variance",
}


class FileDesign(NamedTuple):
    """The design of one whole file."""

    survey: Survey
    units: Integers  # for each row of the file, its index into the design
    lines: list[str]  # the design as understood
    has_unit_for_each_person: bool = False  # whether a row's further people have the next indices


class _Strata(NamedTuple):
    columns: list[Cells]
    of_row: Integers  # -1 for a row outside the design
    sizes: Integers  # each stratum's number of PSUs

    def name(self, stratum: int) -> str:
        if not self.columns:
            return "the sample"
        first_row = int((self.of_row == stratum).argmax())
        label = ", ".join(cells.text(first_row) for cells in self.columns)
        return f"stratum {shorten(label, 40)}"


def design_from_strata(file: IncomeFile, recipe: Recipe) -> FileDesign:
    """The design of the whole file. Every row is in it, whatever its group or income."""
    count = len(file.rows)
    people = _people(file, recipe.count)
    is_sampled = people > 0
    if recipe.weight:  # a row with no weight, as after nonresponse, needs no stratum or PSU
        is_sampled &= file.numbers(recipe.weight) > 0
    stratum = _combined(file, recipe.strata, is_sampled, "stratum")
    psu = _combined(file, recipe.psu, is_sampled, "PSU") if recipe.psu else np.arange(count)
    inside = (stratum >= 0) & (psu >= 0) & (people > 0)

    # A PSU is known by its stratum and its name together, as surveys reuse names in each stratum.
    name_count = int(psu.max()) + 1
    keys = stratum * name_count + psu
    units = np.full(count, -1)
    psu_keys, units[inside] = np.unique(keys[inside], return_inverse=True)
    psu_strata, psu_names = np.divmod(psu_keys, name_count)
    _, stratum_of_psu = np.unique(psu_strata, return_inverse=True)
    has_unit_for_each_person = bool(recipe.count and not recipe.psu)
    if has_unit_for_each_person:  # a row's people are consecutive PSUs, and it points to the first
        people_in_unit = np.bincount(units[inside], people[inside]).astype(int)
        first_person = people_in_unit.cumsum() - people_in_unit
        units[inside] = first_person[units[inside]]
        stratum_of_psu = stratum_of_psu.repeat(people_in_unit)
    sizes = np.bincount(stratum_of_psu)
    columns = [file.cells[name] for name in recipe.strata]
    strata = _Strata(columns, np.where(inside, stratum_of_psu[units], -1), sizes)

    lines = [_summary(recipe, int(people[inside].sum()), sizes)]
    if len(np.unique(psu_names)) < len(psu_keys):
        lines.append(f"The same {_by(recipe.psu)} in two strata counts as two PSUs.")
    if outside := np.count_nonzero(~inside & (people > 0)):
        lines.append(
            f"It leaves out {counted(outside, 'row')} with no weight and no stratum or PSU."
        )
    shares = None
    if recipe.fpc:
        shares, line = _sampled_shares(file, file.cells[recipe.fpc], strata, bool(recipe.weight))
        lines.append(line)
    survey = Stratified(stratum_of_psu, shares, recipe.lonely_psu)
    lines += _lonely_lines(file, recipe, strata, survey.is_lonely)
    return FileDesign(survey, units, lines, has_unit_for_each_person)


def _people(file: IncomeFile, count: str | None) -> Integers:
    """How many people each row of the file stands for. A row without a count stands for none."""
    if count is None:
        return np.ones(len(file.rows), int)
    counts = file.numbers(count)
    has_count = np.isfinite(counts) & (counts > 0)
    file.check_counts(count, has_count)
    return np.where(has_count, counts, 0).astype(int)


def _summary(recipe: Recipe, size: int, sizes: Integers) -> str:
    rows = f"{size:,} {'people' if recipe.count else 'rows'}"
    psus = (
        f" in {counted(sizes.sum(), 'PSU')} ({_by(recipe.psu)})" if recipe.psu else ", each a PSU,"
    )
    strata = f"in {counted(len(sizes), 'stratum', 'strata')} ({_by(recipe.strata)})"
    return f"The design has {rows}{psus} {strata if recipe.strata else 'with no strata'}."


def _by(columns: list[str]) -> str:
    return " by ".join(columns)


def _combined(file: IncomeFile, columns: list[str], is_sampled: Booleans, noun: str) -> Integers:
    """For each row, the rank of its combination of these columns; -1 where one is missing."""
    combined = np.zeros(len(file.rows), int)
    is_missing = np.zeros(len(file.rows), bool)
    for position, column in enumerate(columns):
        ranks = identifiers(file.cells[column])
        _refuse_blanks(file, column, is_sampled & (ranks < 0), noun)
        is_missing |= ranks < 0
        combined = combined * (ranks.max() + 1) + ranks.clip(0)
        if position:  # number them anew, so that the next product cannot overflow
            _, combined = np.unique(combined, return_inverse=True)
    return np.where(is_missing, -1, combined)


def _refuse_blanks(file: IncomeFile, column: str, blank: Booleans, noun: str) -> None:
    if blank.any():
        cells = file.cells[column]
        text = cells.text(int(blank.argmax())).strip()
        what = "blank or NA" if text.lower() in ALWAYS_MISSING else f"missing ({shorten(text)})"
        raise InputError(
            f"{cells.place}: the {noun} is {what} in {counted(blank.sum(), 'row')}, the first "
            f"being row {file.rows[blank][0]:,}. Every row counts in the design, even one that a "
            f"filter drops. Fill in each {noun}, or remove those rows from the file."
        )


def _sampled_shares(
    file: IncomeFile, cells: Cells, strata: _Strata, is_weighted: bool
) -> tuple[Floats, str]:
    """Each stratum's share of PSUs sampled, and a sentence that says how the fpc was read.

    As in R and Stata, the column may hold that share, or the number of PSUs in the population.
    """
    inside = strata.of_row >= 0
    amounts = cells.amounts(as_codes=True)
    values = amounts.read(inside)
    remedy = (
        "Give each row the number of PSUs in its stratum's population, or the share of them that "
        "was sampled, or drop --fpc."
    )
    if (bad := inside & ~(values >= 0)).any():
        raise InputError(f"{amounts.cell(int(bad.argmax()))} is missing or negative. {remedy}")
    stated = np.zeros(len(strata.sizes))
    stated[strata.of_row[inside]] = values[inside]
    if (varies := inside & ~np.isclose(values, stated[strata.of_row], 1e-6, 0)).any():
        first = int(varies.argmax())
        stratum = int(strata.of_row[first])
        problem = f"differs from {stated[stratum]:g}, which is also in {strata.name(stratum)}."
        raise InputError(f"{amounts.cell(first)} {problem} {remedy}")
    is_share = stated.max() <= 1 and stated.min() < 1
    if not is_share and (short := stated < strata.sizes).any():
        first = int(short.argmax())
        raise InputError(
            f"{cells.place}: the fpc of {strata.name(first)} is {stated[first]:g}, which is below "
            f"the {counted(strata.sizes[first], 'PSU')} sampled from it. {remedy}"
        )
    shares = stated if is_share else strata.sizes / stated
    if shares.min() == 1:
        raise InputError(
            f"{cells.place}: by this fpc every PSU of the population was sampled, which leaves no "
            f"sampling error to test against. {remedy}"
        )
    if not is_weighted and not np.allclose(shares, shares[0], 0.01, 0):
        cells.doubts.add(
            f"{cells.place}: the strata were sampled at different rates, but no weight is in use.",
            "Give the survey's weights with --weight.",
            "weights",
        )
    span = range_in_words(100 * shares, "{:.3g}%")
    meaning = "the share of PSUs sampled" if is_share else "the population's number of PSUs"
    return shares, f"The fpc ({cells.name}) is read as {meaning}: {span} were sampled."


def range_in_words(values: Floats, form: str) -> str:
    """Like "57% to 68%", or one number if both ends look the same."""
    low, high = form.format(values.min()), form.format(values.max())
    return low if low == high else f"{low} to {high}"


def _lonely_lines(
    file: IncomeFile, recipe: Recipe, strata: _Strata, is_lonely: Booleans
) -> list[str]:
    if (strata.sizes == 1).all():
        raise InputError(
            f"{file.path}: {'every stratum' if recipe.strata else 'the sample'} has only one PSU, "
            "which shows no variance. Check that --strata and --psu name the right columns, and "
            "are not swapped."
        )
    lonely = np.flatnonzero(is_lonely)
    if not len(lonely):
        return []
    names = ", ".join(map(strata.name, lonely[:5]))
    if len(lonely) > 5:
        names += f" and {len(lonely) - 5:,} more"
    if recipe.lonely_psu == "fail":
        raise InputError(
            f"{file.path}: there is only one PSU in {names} of {_by(recipe.strata)}, and a "
            "lonely PSU shows no variance. Merge such a stratum with a similar one, or give "
            "--lonely-psu adjust (the cautious choice), average or certainty. If the file is a "
            "part of a survey, use the whole file, and choose the rows with --where."
        )
    return [f"There is one PSU in {names}, so {_LONELY[recipe.lonely_psu]} ({recipe.lonely_psu})."]
