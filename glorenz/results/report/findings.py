"""What a study found, in sentences and summaries.

A sentence about a method is a test over all its cases. So it allows for their number, by
Bonferroni's rule, and is wrongly drawn at most 1 time in 20.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from glorenz.inference import BRADLEY
from glorenz.output.tables import Columns, Table, number
from glorenz.output.words import counted, in_series
from glorenz.results.bradley import (
    error_levels,
    judged,
    lacks_verdict,
    miss_words,
)
from glorenz.results.tables.cells import main_statistics
from glorenz.results.tables.summary import by_method, level_summary
from glorenz.results.view import WHOLE_CURVE, View
from glorenz.study.measures import CURVE_NAMES
from glorenz.summaries.monte_carlo import MISSES, MOST_UNDEFINED, SIGNIFICANCE, miss_pvalue

_WORST_SHOWN = 5


class Finding(NamedTuple):
    subject: str
    sentence: str  # it follows the subject
    places: Sequence[str] = ()  # the cases that are furthest off


class Section(NamedTuple):
    findings: list[Finding]
    summary: Table | None


def sections_of(by_subject: dict[str, View], adjusted: View | None) -> dict[str, Section]:
    """By the report's sections. One with nothing to say is left out."""
    sections: dict[str, Section] = {}
    if rates := by_subject.get("rates"):
        sections |= {"level": _levels(rates), "power": _powers(rates, adjusted)}
    if intervals := by_subject.get("intervals"):
        sections["intervals"] = _levels(intervals)
    if estimates := by_subject.get("estimates"):
        parts = estimates.groups(_done(estimates.rows), ["method"])
        sections["estimates"] = Section([_estimator(estimates, part) for part in parts], None)
    if quantiles := by_subject.get("quantiles"):
        rows = _done(quantiles.rows)
        rows = rows[(rows["kind"] == "size") & rows["upper_quantile"].notna()]
        parts = quantiles.groups(rows, ["method"])
        sections["statistics"] = Section([_statistic(quantiles, part) for part in parts], None)
    if contrasts := by_subject.get("contrasts"):
        parts = contrasts.groups(_done(contrasts.rows), ["method"])
        sections["contrasts"] = Section([_contrast(contrasts, part) for part in parts], None)
    return {name: section for name, section in sections.items() if section.findings}


def _done(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[(rows["replications"] > 0) & ~rows["trivial"]]


def _place(view: View, row: pd.Series) -> str:
    is_about_a_number = isinstance(row.get("measure"), str) and row["measure"] not in CURVE_NAMES
    return view.labels(row, ["scenario", "n"] if is_about_a_number else ["scenario", "n", "t"])


def _levels(view: View) -> Section:
    parts = view.groups(judged(view.rows), by_method(view.rows))
    return Section([_level(view, part) for part in parts], level_summary(view, view.rows))


def _level(view: View, rows: pd.DataFrame) -> Finding:
    """Whether a test holds its level, or an interval its coverage."""
    subject = view.labels(rows.iloc[0], by_method(view.rows))
    is_coverage = "coverage" in rows
    case = "case" if is_coverage else "null case"
    withheld = lacks_verdict(rows)
    aside = (
        f"in {counted(withheld.sum(), case)}, as more than {MOST_UNDEFINED:.0%} of its results "
        "there are undefined."
    )
    rows = rows[~withheld]
    if rows.empty:
        return Finding(subject, f"is not judged {aside}")
    misses = rows[rows["bradley"].isin(MISSES)]
    aim = "stated coverage" if is_coverage else "level"
    sentence = _missed(misses, len(rows), case, aim) if len(misses) else _held(rows, case, aim)
    if withheld.any():
        sentence += f" It is not judged {aside}"
    return Finding(subject, sentence, _furthest(view, misses))


def _missed(misses: pd.DataFrame, cases: int, case: str, aim: str) -> str:
    """It names a side of the range only if the misses on that side are more than chance."""
    sentence = f"is outside the range in {len(misses):,} of {counted(cases, case)}"
    if not (clear := misses["beyond_error"].sum()):
        return f"{sentence}, but only within Monte Carlo error. More replications would tell."
    sentence += f". In {clear:,} the miss is beyond Monte Carlo error"
    done = misses["replications"]
    errors = done - misses["covered"] if "coverage" in misses else misses["rejections"]
    pvalues = miss_pvalue(errors, done, error_levels(misses))
    sure = set(misses["bradley"][pvalues <= SIGNIFICANCE / cases])  # Bonferroni's rule
    sides = [word for miss, word in miss_words(misses).items() if miss in sure]
    if not sides:
        return f"{sentence}, but among {cases:,} cases that can still be chance."
    verdict = sides[0] if len(sides) == 1 else f"{sides[0]} in some cases and {sides[1]} in others"
    return f"{sentence}, so it does not hold its {aim}: it is {verdict}."


def _held(rows: pd.DataFrame, case: str, aim: str) -> str:
    """This needs every case's Wilson interval within the range, and so no allowance for many."""
    cases = counted(len(rows), case)
    is_coverage = "coverage" in rows
    limits = rows[["wilson_low", "wilson_high"]].to_numpy()
    ratios = (1 - limits if is_coverage else limits) / error_levels(rows).iloc[0]
    is_inside = not is_coverage and (rows["null_state"] == "inside").all()
    is_high_enough = is_inside or (ratios >= BRADLEY[0]).all()
    if is_high_enough and (ratios <= BRADLEY[1]).all():
        every = f"all {cases}" if len(rows) > 1 else f"the one {case}"
        return f"holds its {aim} in {every}."
    return f"shows no miss in {cases}, though Monte Carlo error could hide one."


def _furthest(view: View, misses: pd.DataFrame) -> list[str]:
    value, error, *_ = main_statistics(misses)
    nominal = misses["confidence" if "coverage" in misses else "alpha"]
    words = miss_words(misses)
    worst = misses.loc[(misses[value] - nominal).abs().nlargest(_WORST_SHOWN).index]
    places = []
    for _, row in worst.iterrows():
        word = words[row["bradley"]] if row["beyond_error"] else "within Monte Carlo error"
        places.append(f"{_place(view, row)}: {row[value]:.3f} (s.e. {row[error]:.3f}, {word})")
    return places


def _powers(view: View, adjusted: View | None) -> Section:
    """Means are set side by side only for tests that met the same cases."""
    rows = _done(view.rows[view.rows["kind"] != "size"])
    if rows.empty:
        return Section([], None)
    rows = rows.assign(case=view.numbered(rows, ["scenario", "n", "t"])[0])
    parts = {part["method"].iloc[0]: part for part in view.groups(rows, ["method"])}
    adjusted_rates = {}
    if adjusted:
        adjusted_rates = dict(list(_done(adjusted.rows).groupby("method")["rejection_rate"]))
    by_cases: dict[bytes, list[str]] = {}
    for method, part in parts.items():
        by_cases.setdefault(np.sort(part["case"]).tobytes(), []).append(method)
    findings = [
        _mean_power(view, {method: parts[method] for method in methods}, adjusted_rates)
        for methods in by_cases.values()
    ]
    return Section(findings, _power_summary(view, parts, adjusted_rates))


def _mean_power(
    view: View, parts: dict[str, pd.DataFrame], adjusted_rates: dict[str, pd.Series]
) -> Finding:
    """The mean powers of tests that met the same cases. `parts` has each test's rows."""
    first = next(iter(parts.values()))
    are_powers = all((part["kind"] == "power").all() for part in parts.values())
    what = "power" if are_powers else "rejection rate"
    about = view.about(pd.concat(parts.values())).replace(WHOLE_CURVE, f"the {WHOLE_CURVE}")
    where = f"for {about}" if first["t"].isna().all() else "at single t"
    means = {method: part["rejection_rate"].mean() for method, part in parts.items()}
    sentence = f"over {counted(len(first), 'case')} {where} is {_ranked(view, means)}."
    counts = [len(adjusted_rates.get(method, ())) for method in parts]
    cases = max(counts)
    if cases and cases == min(counts):
        part_of = "" if cases == len(first) else f", over the {cases:,} where that can be done"
        means = {method: adjusted_rates[method].mean() for method in parts}
        sentence += f" Adjusted for size{part_of}, it is {_ranked(view, means)}."
    return Finding(f"The mean {what}", sentence)


def _power_summary(
    view: View, parts: dict[str, pd.DataFrame], adjusted_rates: dict[str, pd.Series]
) -> Table:
    rates = [part["rejection_rate"] for part in parts.values()]
    columns: Columns = [
        ("method", list(map(view.name, parts))),
        ("cases", [f"{len(each):,}" for each in rates]),
        ("smallest", [number(each.min(), ".3f") for each in rates]),
        ("mean", [number(each.mean(), ".3f") for each in rates]),
        ("largest", [number(each.max(), ".3f") for each in rates]),
    ]
    if adjusted_rates:
        means = {method: each.mean() for method, each in adjusted_rates.items()}
        cells = [number(means.get(method, np.nan), ".3f") for method in parts]
        counts = [len(adjusted_rates.get(method, ())) for method in parts]
        if counts != [len(each) for each in rates]:  # then the two means are not comparable
            columns.append(("cases adjusted", [f"{count:,}" for count in counts]))
        columns.append(("mean, size-adjusted", cells))
    return Table("", columns, frozenset({"method"}))


def _ranked(view: View, means: dict[str, float]) -> str:
    order = sorted(means, key=means.__getitem__, reverse=True)
    items = [f"{means[method]:.3f} for {view.name(method)}" for method in order]
    return in_series(items, "; " if any("," in item for item in items) else ", ")


def _estimator(view: View, rows: pd.DataFrame) -> Finding:
    """Its figures are stated with their errors, and no conclusion is drawn from them."""
    subject = view.name(rows["method"].iloc[0])
    share = (rows["bias"].abs() / rows["rmse"]).dropna()
    if share.empty:
        sentence = "has no known error to report."
    else:
        row = rows.loc[share.idxmax()]
        sentence = (
            f"has a bias of {row['bias']:+.3g} (s.e. {row['bias_se']:.2g}) at {_place(view, row)}"
        )
        if len(rows) > 1:
            sentence += f". Beside the RMSE, that is the largest of {len(rows):,} cases"
        sentence += "."
    ratios = (rows["model_se"] / rows["empirical_se"])[rows["empirical_se"] > 0].dropna()
    if len(ratios):
        sentence += (
            f" The standard error that it reports is {_range(ratios)} times the empirical one."
        )
    return Finding(subject, sentence)


def _statistic(view: View, rows: pd.DataFrame) -> Finding:
    sentence = (
        f"has an upper {rows['alpha'].iloc[0]:g} quantile of {_range(rows['upper_quantile'])}, "
        f"over {counted(len(rows), 'null case')}."
    )
    if rows["reference_quantile"].notna().all():
        sentence += f" Its critical value is {_range(rows['reference_quantile'])}."
    return Finding(view.name(rows["method"].iloc[0]), sentence)


def _range(values: pd.Series) -> str:
    return " to ".join(dict.fromkeys(f"{value:.3g}" for value in (values.min(), values.max())))


def _contrast(view: View, rows: pd.DataFrame) -> Finding:
    first, second = (view.name(rows[side].iloc[0]) for side in ("first", "second"))
    sure = rows[rows["pvalue"] <= SIGNIFICANCE / len(rows)]
    cases = counted(len(rows), "case")
    if sure.empty:
        return Finding(
            first, f"and {second} differ by no more than Monte Carlo error, over {cases}."
        )
    more = (sure["difference"] > 0).sum()
    less = (sure["difference"] < 0).sum()
    sides = [
        f"{word} often than {second} in {count:,}"
        for word, count in (("more", more), ("less", less))
        if count
    ]
    row = sure.loc[sure["difference"].abs().idxmax()]
    return Finding(
        first,
        f"rejects {' and '.join(sides)} of {cases}, beyond Monte Carlo error. "
        f"The largest difference is {row['difference']:+.3f} (s.e. {row['mc_se']:.3f}), at "
        f"{_place(view, row)}.",
    )
