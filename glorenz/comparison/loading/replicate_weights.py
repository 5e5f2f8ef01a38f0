"""A survey's replicate weights, from the columns of its file."""

import os
import re
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from glorenz.arrays import Booleans, Floats
from glorenz.comparison.loading.strata import FileDesign, range_in_words
from glorenz.comparison.recipe import Recipe
from glorenz.data.cautions import warn
from glorenz.data.groups import IncomeFile
from glorenz.data.names import column_key
from glorenz.errors import InputError, shorten
from glorenz.inference.designs.replicate_weights import ReplicateWeights
from glorenz.output.words import counted

_ODD_TOTAL = 5  # a column is suspect if its total is this many times too large or too small
_OFF_TOTAL = 0.1  # the share by which the replicates' totals may miss the main weight's on average


def design_from_replicates(file: IncomeFile, recipe: Recipe, used: Booleans) -> FileDesign:
    """The design. No replicate weight may be missing in the rows that are `used` by a group."""
    names = file.matched_by_patterns
    if len(names) < 2:
        raise InputError(
            f"{file.path}: --replicate-weights matches only the column {names[0]}. Give a pattern "
            "that matches them all, in quotes so that the shell leaves it alone, like 'rw*'."
        )
    main = file.cells[str(recipe.weight)].amounts(as_codes=recipe.keep_labelled)
    weights = np.where(np.isfinite(main.values), main.values, 0)
    _check_pattern(file)
    replicates = _read(file, used, main.mark)
    has_codes = _check_codes(file, replicates, used)
    has_odd_column = _check_odd_columns(file, replicates)
    row_means = replicates.mean(axis=0)
    is_other_kind = _check_multipliers(file, recipe, row_means[used], weights[used])
    if recipe.replicate_multipliers:
        replicates *= weights
    if not (has_codes or has_odd_column or is_other_kind):  # each of which explains the totals
        totals = replicates @ used
        _check_totals(file, recipe, totals / weights[used].sum())
    _check_weightless_rows(file, recipe, replicates, main.values == 0)
    factors, kind = _factors(file, recipe, replicates, weights)

    span = range_in_words(factors, "{:.4g}")
    on_mean = recipe.replicate_centre == "mean"
    noun = f"multipliers of {recipe.weight}" if recipe.replicate_multipliers else "weights"
    lines = [
        f"The design has {len(weights):,} rows and {len(names):,} replicate {noun} "
        f"({names[0]} to {names[-1]}){kind}.",
        f"A variance adds up each replicate's squared distance from the "
        f"{'mean of the replicates' if on_mean else 'estimate of the full sample'}, times {span}.",
    ]
    survey = ReplicateWeights(replicates, factors, weights, is_centred_on_mean=on_mean)
    return FileDesign(survey, np.arange(len(weights)), lines)


def _read(file: IncomeFile, used: Booleans, mark: str | None) -> Floats:
    """The weights by replicate and row. A cell like 95.775 takes the main weight's decimal mark."""
    replicates = np.empty((len(file.matched_by_patterns), len(used)))

    def fill(number: int) -> str | None:
        name = file.matched_by_patterns[number]
        cells = file.cells.pop(name)  # so that its numbers are held only once
        markers = cells.markers.without_shared_numbers()
        amounts = cells.amounts(as_codes=True, markers=markers, decimal=mark)
        values = amounts.read(used)
        if (blank := used & np.isnan(values)).any():
            raise amounts.error(
                int(blank.argmax()),
                "is no replicate weight. Write 0 where a replicate leaves a row out, or narrow "
                "--replicate-weights if this column is not one of them. If other columns say "
                "how often each replicate drew a row, each weight must be multiplied by that too.",
            )
        replicates[number] = values
        replicates[number, ~np.isfinite(values)] = 0
        return amounts.mark

    mark = fill(0)  # if the main weight shows no decimal mark, the first replicate may
    with ThreadPoolExecutor(2) as pool:  # Arrow parses numbers without Python's lock
        list(pool.map(fill, range(1, len(replicates))))
    return replicates


def _check_pattern(file: IncomeFile) -> None:
    """Warn if the pattern misses some of a series, as `rw[0-9]` does from rw10 on."""
    matched = file.matched_by_patterns
    stem = os.path.commonprefix(matched)  # noqa: RUF071, as these are names and not paths
    taken = {column_key(name) for name in [*file.cells, *matched]}
    in_series = re.compile(re.escape(stem) + r"0*[1-9]\d*").fullmatch
    missed = [name for name in file.header if in_series(name) and column_key(name) not in taken]
    if stem and missed:
        warn(
            f"{file.path}: --replicate-weights matches {len(matched):,} columns, but not "
            f"{len(missed):,} more like {missed[0]}. If those are replicate weights too, give the "
            f"pattern {shorten(f'{stem}[0-9]*')}."
        )


def _check_codes(file: IncomeFile, replicates: Floats, used: Booleans) -> bool:
    """Warn of codes like -9. A real replicate weight is seldom below 0, and then not by much."""
    lowest = replicates.min(axis=0)
    if lowest[used].min() >= 0:
        return False
    highest = replicates.max(axis=0)
    is_never_positive = highest <= 0
    is_far_below = lowest < -highest.max()
    is_code = used & (lowest < 0) & (is_never_positive | is_far_below)
    if is_code.any():
        first = int(is_code.argmax())
        warn(
            f"{file.path}: in {counted(is_code.sum(), 'row')}, the first being row "
            f"{file.rows[first]:,}, a number like {lowest[first]:.15g} counts as a replicate "
            "weight. If that is a code for a missing value, correct it, or remove those rows."
        )
    return bool(is_code.any())


def _check_totals(file: IncomeFile, recipe: Recipe, totals: Floats) -> None:
    """Warn unless the replicates' totals, as shares of the main weight's, scatter around 1."""
    standard_error = totals.std(ddof=1) / np.sqrt(len(totals))
    if abs(totals.mean() - 1) > max(_OFF_TOTAL, 4 * standard_error):
        span = range_in_words(totals, "{:,.0%}")
        warn(
            f"{file.path}: the replicate weights total {span} of {recipe.weight}, but should total "
            f"about as much. Check that they belong to {recipe.weight}. If other columns say how "
            "often each replicate drew a row, these weights alone give too small standard errors: "
            "give those columns as --replicate-weights, with --replicate-multipliers."
        )


def _check_odd_columns(file: IncomeFile, replicates: Floats) -> bool:
    """Warn of a column with an odd total, as a pattern may also match a flag or a count."""
    totals = replicates.sum(axis=1)
    usual = np.median(totals)
    odd = (totals > _ODD_TOTAL * usual) | (totals < usual / _ODD_TOTAL)
    if odd.any():
        warn(
            f"{file.path}: the column {file.matched_by_patterns[odd.argmax()]} adds up to "
            f"{totals[odd][0]:,.6g}, and most replicate weights to about {usual:,.6g}. If it is "
            "not one of them, narrow --replicate-weights."
        )
    return bool(odd.any())


def _check_weightless_rows(
    file: IncomeFile, recipe: Recipe, replicates: Floats, is_weightless: Booleans
) -> None:
    has_replicate_weight = replicates[:, is_weightless].any(axis=0)
    rows = file.rows[is_weightless][has_replicate_weight]
    if len(rows):
        warn(
            f"{file.path}: {recipe.weight} is 0 in {counted(len(rows), 'row')} with replicate "
            f"weights that are not, the first being row {rows[0]:,}. Such rows are left out of the "
            f"replicates too. Check that these replicates belong to {recipe.weight}."
        )


def _check_multipliers(file: IncomeFile, recipe: Recipe, means: Floats, weights: Floats) -> bool:
    """Warn if full weights look like multipliers, or the reverse.

    Over the replicates, a row's full weights average its main weight, and its multipliers 1.
    """
    is_near_one = 0.8 < means.mean() < 1.25
    if recipe.replicate_multipliers and not is_near_one:
        warn(
            f"{file.path}: the replicates average {means.mean():,.4g}, but multipliers average 1. "
            "If they are full weights, drop --replicate-multipliers."
        )
        return True
    if recipe.replicate_multipliers or not is_near_one or not np.ptp(weights):
        return False
    are_multipliers = abs(means - weights).mean() > 1.5 * abs(means - 1).mean()
    if are_multipliers:
        warn(
            f"{file.path}: the replicates average 1 in each row, whatever its {recipe.weight}, but "
            "are used as full weights. If they are multipliers, give --replicate-multipliers."
        )
    return bool(are_multipliers)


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
    is_plain_brr = kind == "brr" and not rho and recipe.replicate_scale is None and not own
    if is_plain_brr and replicates[:, weights > 0].min() > 0:
        warn(
            f"{file.path}: in brr each replicate gives half of the rows no weight, but these have "
            "no zeros. They look like Fay's, for which brr gives too small standard errors. Give "
            "--replicate-type fay, and --fay as the survey's documentation states it."
        )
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
        ratios = (replicates[number, changed] / weights[changed] for number in members)
        raised = size / (size - 1) if size > 1 else 2
        if not all((r == 0).any() and np.allclose(r[r != 0], raised, 0.01) for r in ratios):
            warn(
                f"{file.path}: the replicate weights do not show the jackknife's strata, as "
                f"happens after calibration. The factor {count - 1}/{count} of a jackknife with no "
                "strata is used, which is too large for one with strata. Give the factors that the "
                "survey's documentation states, with --replicate-factors."
            )
            return np.full(count, (count - 1) / count), ", from a jackknife"
        factors[members] = (size - 1) / size if size > 1 else 1
    words = f"{len(strata):,} strata" if len(strata) > 1 else "no strata"
    return factors, f", from a jackknife whose weights show {words}"
