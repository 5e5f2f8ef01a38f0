"""A survey's replicate weights, from the columns of its file."""

import os
import re
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from glorenz.arrays import Booleans, Floats
from glorenz.comparison.loading.strata import FileDesign, range_in_words
from glorenz.comparison.recipe import Recipe
from glorenz.data.groups import IncomeFile
from glorenz.data.names import column_key
from glorenz.errors import InputError, shorten
from glorenz.inference.designs.replicate_weights import ReplicateWeights
from glorenz.output.words import counted

_ODD_TOTAL = 5  # a column is suspect if its total is this many times too large or too small
_OFF_TOTAL = 0.1  # the share by which the replicates' totals may miss the main weight's on average
# A variance is suspect outside these multiples of what the replicates imply. Calibration and
# nonresponse spread the replicates further, and a finite population less far.
_PLAUSIBLE = 0.6, 2
_EXACT = 0.9, 1.1
_ROWS_CHECKED = 2_000


def design_from_replicates(file: IncomeFile, recipe: Recipe, used: Booleans) -> FileDesign:
    """The design. No replicate weight may be missing in the rows that are `used` by a group."""
    names = file.matched_by_patterns
    if len(names) < 2:
        raise InputError(
            f"{file.path}: --replicate-weights matches only the column {names[0]}. Give a pattern "
            "that matches them all, in quotes so that the shell leaves it alone, like 'rw*'."
        )
    _check_pattern(file)
    marks = [file.cells[name].amounts().mark for name in file.parts_of(str(recipe.weight))]
    replicates = _read(file, used, next(filter(None, marks), None))
    row_means = replicates.mean(axis=0)
    replicated = _replicated_weight(file, recipe, row_means, used)
    weights = _or_zero(file.numbers(replicated))
    has_codes = _check_codes(file, replicates, used)
    has_odd_column = _check_odd_columns(file, replicates)
    is_other_kind = _check_multipliers(file, recipe, row_means[used], weights[used])
    if recipe.replicate_multipliers:
        replicates *= weights
    _check_weightless_rows(file, recipe, replicates, file.numbers(replicated) == 0)
    factors, kind = _factors(file, recipe, replicates, weights)
    if not (has_codes or has_odd_column or is_other_kind):  # each of which explains the next two
        totals = replicates @ used
        if not _check_totals(file, recipe, totals / weights[used].sum()):
            _check_type(file, recipe, _multipliers(replicates, weights), factors)

    span = range_in_words(factors, "{:.4g}")
    on_mean = recipe.replicate_centre == "mean"
    noun = f"multipliers of {recipe.weight}" if recipe.replicate_multipliers else "weights"
    lines = [
        f"The design has {len(weights):,} rows and {len(names):,} replicate {noun} "
        f"({names[0]} to {names[-1]}){kind}.",
        f"A variance adds up each replicate's squared distance from the "
        f"{'mean of the replicates' if on_mean else 'estimate of the full sample'}, times {span}.",
    ]
    if replicated != recipe.weight:
        whole = _or_zero(file.numbers(str(recipe.weight)))
        replicates *= np.divide(whole, weights, out=np.zeros(len(weights)), where=weights != 0)
        weights = whole
        lines.append(f"Each replicate takes the place of {replicated} in {recipe.weight}.")
    survey = ReplicateWeights(replicates, factors, weights, is_centred_on_mean=on_mean)
    return FileDesign(survey, np.arange(len(weights)), lines)


def _or_zero(weights: Floats) -> Floats:
    return np.where(np.isfinite(weights), weights, 0)


def _replicated_weight(file: IncomeFile, recipe: Recipe, row_means: Floats, used: Booleans) -> str:
    """The weight that the replicates stand for. In a formula like `w * size`, that is one part."""
    weight = str(recipe.weight)
    if weight not in file.formulas or recipe.replicate_multipliers:
        return weight
    parts = file.parts_of(weight)
    factors = [name for name in parts if file.formulas[weight].is_proportional_to(name, parts)]
    return min([weight, *factors], key=lambda name: abs(file.numbers(name) - row_means)[used].sum())


def _read(file: IncomeFile, used: Booleans, mark: str | None) -> Floats:
    """The weights by replicate and row. A cell like 95.775 takes the main weight's decimal mark."""
    replicates = np.empty((len(file.matched_by_patterns), len(used)))

    def fill(number: int) -> str | None:
        name = file.matched_by_patterns[number]
        cells = file.cells.pop(name)  # so that its numbers are held only once
        amounts = cells.amounts(as_codes=True, decimal=mark)
        values = amounts.read(used, is_scale_free=True)
        if (blank := used & np.isnan(values)).any():
            raise InputError(
                f"{amounts.cell(int(blank.argmax()))} is no replicate weight. Write 0 where a "
                "replicate leaves a row out, or narrow --replicate-weights if this column is not "
                "one of them. If other columns say how often each replicate drew a row, each "
                "weight must be multiplied by that too."
            )
        replicates[number] = values
        replicates[number, ~np.isfinite(values)] = 0
        return amounts.mark

    mark = fill(0)  # if the main weight shows no decimal mark, the first replicate may
    with ThreadPoolExecutor(2) as pool:  # Arrow parses numbers without Python's lock
        list(pool.map(fill, range(1, len(replicates))))
    return replicates


def _doubt(file: IncomeFile, seen: str, remedy: str) -> None:
    file.doubts.add(f"{file.path}: {seen}", remedy, "replicates")


def _check_pattern(file: IncomeFile) -> None:
    """Doubt a pattern that misses some of a series, as `rw[0-9]` does from rw10 on."""
    matched = file.matched_by_patterns
    stem = os.path.commonprefix(matched)  # noqa: RUF071, as these are names and not paths
    taken = {column_key(name) for name in [*file.cells, *matched]}
    in_series = re.compile(re.escape(stem) + r"0*[1-9]\d*").fullmatch
    missed = [name for name in file.header if in_series(name) and column_key(name) not in taken]
    if stem and missed:
        _doubt(
            file,
            f"--replicate-weights matches {len(matched):,} columns, but not {len(missed):,} more "
            f"like {missed[0]}.",
            f"If those are replicate weights too, give the pattern {shorten(f'{stem}[0-9]*')}.",
        )


def _check_codes(file: IncomeFile, replicates: Floats, used: Booleans) -> bool:
    """Doubt codes like -9. A real replicate weight is seldom below 0, and then not by much."""
    lowest = replicates.min(axis=0)
    if lowest[used].min() >= 0:
        return False
    highest = replicates.max(axis=0)
    is_never_positive = highest <= 0
    is_far_below = lowest < -highest.max()
    is_code = used & (lowest < 0) & (is_never_positive | is_far_below)
    if is_code.any():
        first = int(is_code.argmax())
        _doubt(
            file,
            f"in {counted(is_code.sum(), 'row')}, the first being row {file.rows[first]:,}, a "
            f"number like {lowest[first]:.15g} counts as a replicate weight.",
            "If that is a code for a missing value, correct it, or remove those rows.",
        )
    return bool(is_code.any())


def _check_totals(file: IncomeFile, recipe: Recipe, totals: Floats) -> bool:
    """Doubt replicates whose totals, as shares of the main weight's, do not scatter around 1."""
    standard_error = totals.std(ddof=1) / np.sqrt(len(totals))
    is_off = abs(totals.mean() - 1) > max(_OFF_TOTAL, 4 * standard_error)
    if is_off:
        span = range_in_words(totals, "{:,.0%}")
        _doubt(
            file,
            f"the replicate weights total {span} of {recipe.weight}, but should total about as "
            "much.",
            f"Check that they belong to {recipe.weight}. If other columns say how often each "
            "replicate drew a row, these weights alone give too small standard errors: give those "
            "columns as --replicate-weights, with --replicate-multipliers.",
        )
    return bool(is_off)


def _check_odd_columns(file: IncomeFile, replicates: Floats) -> bool:
    """Doubt a column with an odd total, as a pattern may also match a flag or a count."""
    totals = replicates.sum(axis=1)
    usual = np.median(totals)
    odd = (totals > _ODD_TOTAL * usual) | (totals < usual / _ODD_TOTAL)
    if odd.any():
        _doubt(
            file,
            f"the column {file.matched_by_patterns[odd.argmax()]} adds up to "
            f"{totals[odd][0]:,.6g}, and most replicate weights to about {usual:,.6g}.",
            "If it is not one of them, narrow --replicate-weights.",
        )
    return bool(odd.any())


def _check_weightless_rows(
    file: IncomeFile, recipe: Recipe, replicates: Floats, is_weightless: Booleans
) -> None:
    has_replicate_weight = replicates[:, is_weightless].any(axis=0)
    rows = file.rows[is_weightless][has_replicate_weight]
    if len(rows):
        _doubt(
            file,
            f"{recipe.weight} is 0 in {counted(len(rows), 'row')} with replicate weights that are "
            f"not, the first being row {rows[0]:,}.",
            f"Such rows leave the replicates too, so check that these belong to {recipe.weight}.",
        )


def _check_multipliers(file: IncomeFile, recipe: Recipe, means: Floats, weights: Floats) -> bool:
    """Doubt full weights that look like multipliers, or the reverse.

    Over the replicates, a row's full weights average its main weight, and its multipliers 1.
    """
    is_near_one = 0.8 < means.mean() < 1.25
    if recipe.replicate_multipliers and not is_near_one:
        _doubt(
            file,
            f"the replicates average {means.mean():,.4g}, but multipliers average 1.",
            "If they are full weights, drop --replicate-multipliers.",
        )
        return True
    if recipe.replicate_multipliers or not is_near_one or not np.ptp(weights):
        return False
    are_multipliers = abs(means - weights).mean() > 1.5 * abs(means - 1).mean()
    if are_multipliers:
        _doubt(
            file,
            f"the replicates average 1 in each row, whatever its {recipe.weight}, but are used as "
            "full weights.",
            "If they are multipliers, give --replicate-multipliers.",
        )
    return bool(are_multipliers)


def _multipliers(replicates: Floats, weights: Floats) -> Floats:
    """Each replicate over the main weight, in some of the rows that the replicates change."""
    weighted = np.flatnonzero(weights > 0)
    rows = weighted[:: len(weighted) // _ROWS_CHECKED + 1]
    multipliers = replicates[:, rows] / weights[rows]
    return multipliers[:, abs(multipliers - 1).max(axis=0) > 0.01]


def _variance_ratio(multipliers: Floats, factors: Floats) -> float:
    """How many times too large these factors make a variance.

    With the right factors of any type, a row's multipliers have a variance of 1 around 1.
    """
    return float(np.mean(factors @ (multipliers - 1) ** 2)) if multipliers.size else 1


def _check_type(file: IncomeFile, recipe: Recipe, multipliers: Floats, factors: Floats) -> None:
    """Doubt a type of replicates that the weights contradict. Factors of one's own are trusted."""
    if recipe.replicate_scale is not None or recipe.replicate_factors or not multipliers.size:
        return
    if recipe.replicate_type == "jackknife":  # whose factors come from the weights
        return
    # Balanced replicates are all one step above or below 1, which calibration blurs a little.
    distances = abs(multipliers - 1)
    step = np.median(distances)
    is_balanced = step < 1.05 and np.mean(abs(distances - step) < step / 3) > 0.9
    ratio = step**2 * factors.sum() if is_balanced else _variance_ratio(multipliers, factors)
    lowest, highest = _EXACT if is_balanced else _PLAUSIBLE
    # A bootstrap divides by one less than its replicates, which shows when they are few.
    if lowest <= ratio <= highest * len(factors) / (len(factors) - 1):
        return
    rho = max(round(20 * (1 - step)) / 20, 0)
    if not is_balanced:
        remedy = "Give --replicate-type or --replicate-scale as the survey's documentation states."
    elif rho:
        remedy = (
            f"They are about {rho:g} or {2 - rho:g} times the main weight, as Fay's are. Give "
            f"--replicate-type fay --fay {rho:g}."
        )
    else:
        remedy = "They are 0 or 2 times the main weight. Give --replicate-type brr."
    stated = (
        f"{recipe.replicate_type} --fay {recipe.fay:g}" if recipe.fay else recipe.replicate_type
    )
    _doubt(
        file,
        f"--replicate-type {stated} gives standard errors that are {np.sqrt(ratio):.2g} times what "
        "these replicates imply.",
        remedy,
    )


def _factors(
    file: IncomeFile, recipe: Recipe, replicates: Floats, weights: Floats
) -> tuple[Floats, str]:
    """What multiplies each replicate's squared deviation, and the kind of replicates in words."""
    count = len(replicates)
    kind = recipe.replicate_type
    own = recipe.replicate_factors
    if own and len(own) not in (1, count):
        raise InputError(
            f"{file.path}: --replicate-factors has {len(own):,} numbers for {count:,} replicate "
            "weights. Give one for each, in the order of the file's columns, or one for all."
        )
    if kind == "jackknife" and not own and recipe.replicate_scale is None:
        return _jackknife_factors(file, replicates, weights)
    rho = recipe.fay or 0
    balanced = ", from balanced repeated replication"
    if rho:
        balanced += f" with a Fay factor of {rho:g}"
    scale, words = {
        None: (1, ""),
        "jackknife": (1, ", from a jackknife"),
        "brr": (1 / (count * (1 - rho) ** 2), balanced),
        "fay": (1 / (count * (1 - rho) ** 2), balanced),
        "bootstrap": (1 / (count - 1), ", from a bootstrap"),
        "sdr": (4 / count, ", from successive differences"),
    }[kind]
    return np.full(count, recipe.replicate_scale or scale) * np.array(own or 1), words


def _jackknife_factors(file: IncomeFile, replicates: Floats, weights: Floats) -> tuple[Floats, str]:
    """Work out a jackknife's strata from its weights, and from them its factors.

    A replicate drops one of a stratum's n PSUs, and raises the others by n / (n - 1). So the
    replicates that change the same rows belong to one stratum, and have the factor (n - 1) / n.
    A stratum with two PSUs and a single replicate (JK2) has the factor 1.
    """
    count = len(replicates)
    strata = defaultdict(list)  # the replicates, under the rows that they change
    for number, replicate in enumerate(replicates):
        changed = ~np.isclose(replicate, weights, 1e-4, 0) & (weights > 0)
        strata[changed.tobytes()].append(number)
    factors = np.ones(count)
    for rows, members in strata.items():
        changed = np.frombuffer(rows, bool)
        size = len(members)
        raised = weights[changed] * (size / (size - 1) if size > 1 else 2)
        found = replicates[members][:, changed]
        rounding = 1.5 if (found % 1 == 0).all() else 0
        is_dropped = found == 0
        is_raised = np.isclose(found, raised, 0.01, rounding)
        if not (is_dropped.any(axis=1).all() and (is_dropped | is_raised).all()):
            return _unstratified_factors(file, replicates, weights), ", from a jackknife"
        factors[members] = (size - 1) / size if size > 1 else 1
    words = f"{len(strata):,} strata" if len(strata) > 1 else "no strata"
    return factors, f", from a jackknife whose weights show {words}"


def _unstratified_factors(file: IncomeFile, replicates: Floats, weights: Floats) -> Floats:
    """The factors of a jackknife with no strata, where calibration has hidden any that it has."""
    count = len(replicates)
    factors = np.full(count, (count - 1) / count)
    ratio = _variance_ratio(_multipliers(replicates, weights), factors)
    if not _EXACT[0] <= ratio <= _EXACT[1]:
        _doubt(
            file,
            "the replicate weights do not show the jackknife's strata, as happens after "
            f"calibration, and do not fit the factor {count - 1}/{count} of a jackknife with none.",
            "Give the factors that the survey's documentation states, with --replicate-factors.",
        )
    return factors
