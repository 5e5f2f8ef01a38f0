# The public names. Type checkers read this file, and `__init__.py` imports each on first use.

from .comparison.analysis import compare as compare
from .comparison.ranking import rank as rank
from .comparison.result import Comparison as Comparison
from .comparison.result import IndexComparison as IndexComparison
from .comparison.result import Ranking as Ranking
from .inference.curves import Curve as Curve
from .inference.curves import generalized_lorenz as generalized_lorenz
from .inference.curves import lorenz as lorenz
from .inference.findings import Finding as Finding
from .inference.indices import IndexEstimate as IndexEstimate
from .inference.indices import IndexTestResult as IndexTestResult
from .inference.indices import gini as gini
from .inference.indices import gini_test as gini_test
from .inference.indices import index as index
from .inference.indices import index_test as index_test
from .inference.intervals import Interval as Interval
from .inference.pointwise import OrdinateTestResult as OrdinateTestResult
from .inference.pointwise import ordinate_test as ordinate_test
from .inference.whole_curve import CurveTestResult as CurveTestResult
from .inference.whole_curve import curve_test as curve_test
from .paper.published import replicate as replicate
from .results.export import export as export
from .results.merge import merge as merge
from .results.plots import plot as plot
from .results.queries import query as query
from .results.report import report as report
from .results.tables import table as table
from .runner.archiving import archive as archive
from .runner.replaying import Replay as Replay
from .runner.replaying import replay as replay
from .runner.running import run_study as run_study
from .runner.sample_size import solve as solve
from .store.reading import open_results as open_results

__version__: str
