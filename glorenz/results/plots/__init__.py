"""The plots of a study.

Every plot is made in the same steps:

1. A kind of plot (`charts`, `pvalues`, `curves`) says which results are its points.
2. `layout` gives each factor a place: the x axis (`axis`), the rows, the columns, the lines
   (`lines`) or the pages.
3. `pages` draws a page of that grid, with the kind's marks in each panel, the `ticks`, and the
   `notes` on what all panels share and on what is not shown.
"""

from glorenz.results.plots.kinds import plot

__all__ = ["plot"]
