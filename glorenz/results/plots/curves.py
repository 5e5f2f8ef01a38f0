"""The populations' true curves: the paper's Figure 2."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from glorenz.errors import InputError
from glorenz.output.escaping import plot_text
from glorenz.output.figures import REFERENCE, series_style
from glorenz.output.grid import Captions, Sharing
from glorenz.output.lettering import Entry, Formula, text_width
from glorenz.results.plots.axis import OWN, T_LABEL
from glorenz.results.plots.layout import Layout
from glorenz.results.plots.pages import Kind, Page
from glorenz.results.plots.points import NO_TRUTH, drawn, leave_out
from glorenz.results.sweeps import readable
from glorenz.results.view import View, Views
from glorenz.study.truth import TRUE_T

_SAME = "where the two populations are the same"
_KEY_SIZE = 7  # points, for a panel's own key to its populations
_KEY_HANDLE = 0.55  # inches, with some room for the curves to pass


class TrueCurves(Kind):
    """A panel for each scenario, with the curve of x and that of y."""

    what = "scenarios"
    own_x = OWN

    def select(self, views: Views, adjusted: bool) -> tuple[View, pd.DataFrame]:
        """By default, a null scenario outside a sweep is left out if there is any other."""
        view = views.of("scenarios")
        table, at = views.selection.table, views.selection.positions["scenario"]
        points = view.rows.assign(_at=at, _y=np.nan, _reason="")
        is_unknown = np.isnan(table.true_curves[at, :, 1:-1]).all(axis=(1, 2))
        points = leave_out(points, pd.Series(is_unknown), NO_TRUTH)
        if drawn(points).empty:
            raise InputError(
                "The true curves of the selected scenarios are unknown. Choose others."
            )
        is_same = points["x_fingerprint"] == points["y_fingerprint"]
        different = leave_out(points, is_same & ~points["sweep"].isin(view.sweeps), _SAME)
        keeps_all = "scenario" in views.selection.named or drawn(different).empty
        return view, points if keeps_all else different

    def share_y(self, view: View, layout: Layout) -> Sharing:
        """Generalized curves are on the scale of each scenario's incomes."""
        return "all" if view.is_lorenz or layout.points["sweep"].nunique() == 1 else "none"

    def draw(self, page: Page) -> Captions:
        table, is_lorenz = page.view.selection.table, page.view.is_lorenz
        styles = {"x": series_style(0, marker=None), "y": series_style(1, marker=None)}
        keys: list[dict[str, str]] = []  # for each panel, the population of each curve in it
        for panel, part in page.panels:
            scenario = part.iloc[0]
            keys.append({})
            if is_lorenz:
                panel.plot([0, 1], [0, 1], **REFERENCE)
            for side, curve in zip("xy", table.true_curves[scenario["_at"]], strict=True):
                if np.isfinite(curve[1:-1]).any():
                    population = readable(scenario[f"{side}_distribution"])
                    keys[-1][side] = plot_text(f"{side}: {population}")
                    is_drawn = np.isfinite(curve)
                    t = np.array(TRUE_T)[is_drawn]
                    # A small file's curve is stored at a few t only, and dots show which.
                    dots: dict[str, Any] = {"marker": "."} if np.isnan(curve[1:-1]).any() else {}
                    panel.plot(t, curve[is_drawn], label=keys[-1][side], **styles[side] | dots)
        page.panels[0][0].set_xlim(0, 1)

        legend: list[Entry] = []
        if _has_room_for_keys(page, keys):
            for panel, _ in page.panels:
                panel.legend(loc="upper left", handlelength=2, fontsize=_KEY_SIZE)
        elif not page.view.is_one_sample:  # a lone curve needs no key
            sides = [side for side in "xy" if any(side in key for key in keys)]
            legend = [(f"population {side}", Line2D([], [], **styles[side])) for side in sides]
        guides = [("perfect equality", Line2D([], [], **REFERENCE))] if is_lorenz else []
        y_label = Formula("$L(t)$" if is_lorenz else "$GL(t)$")
        return Captions(T_LABEL, y_label, legend=legend, guides=guides)


def _has_room_for_keys(page: Page, keys: list[dict[str, str]]) -> bool:
    """Whether each panel can name its populations. In a sweep, the title and the margins do."""
    is_one_sweep = len(keys) > 1 and page.points["sweep"].nunique() == 1
    widest = max(text_width(label, _KEY_SIZE) for key in keys for label in key.values())
    return not is_one_sweep and widest + _KEY_HANDLE <= page.panel_width
