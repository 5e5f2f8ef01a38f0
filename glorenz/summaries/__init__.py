"""The kinds of result that a study makes of its replications, one to a file.

A summary that is listed here is tallied, stored, extended, merged and queried with no other change.
Workers import this package, so it needs only NumPy and SciPy.

base.py         what a summary must supply
rejections.py   how often a test rejects
coverage.py     how an interval lies against the truth
contrasts.py    how often just one of two tests rejects
estimates.py    how a point estimator lies against the truth
kept.py         each method's own values in the first replications
bins.py         the histogram in which p-values are counted
monte_carlo.py  rates and means with their Monte Carlo errors, and Bradley's criterion
"""

from glorenz.summaries.base import Summary
from glorenz.summaries.contrasts import Contrasts
from glorenz.summaries.coverage import Coverage
from glorenz.summaries.estimates import Estimates
from glorenz.summaries.kept import KEPT
from glorenz.summaries.rejections import Rejections

SUMMARIES: dict[str, Summary] = {
    summary.kind: summary for summary in (Rejections(), Coverage(), Contrasts(), Estimates(), *KEPT)
}
