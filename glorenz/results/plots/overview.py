"""One panel for a study of any size: the spread of each method's results."""

import pandas as pd
from matplotlib.figure import Figure

from glorenz.output.figures import add_legend, facets, wrapped, y_label
from glorenz.results.plots.charts import Chart, y_title
from glorenz.results.view import View


def overview(view: View, rows: pd.DataFrame, about: Chart) -> Figure:
    rows = rows.assign(_y=rows[about.value]).dropna(subset="_y")
    parts = view.groups(rows, ["method"])
    figure, (axes,) = facets([""], 1, width=min(7, max(4.1, 0.7 * len(parts))))
    axes.boxplot(
        [part["_y"].to_numpy() for part in parts],
        whis=(0, 100),
        tick_labels=[wrapped(view.name(part["method"].iloc[0]), 12) for part in parts],
        medianprops={"color": "black"},
    )
    axes.tick_params("x", labelrotation=90 if len(parts) > 10 else 0)
    if guides := about.finish(rows, [(axes, rows)]):
        add_legend(figure, guides)
    y_label(figure, y_title(rows, about))
    return figure
