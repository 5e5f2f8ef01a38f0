"""Every page of every kind of plot, for studies of many shapes: no text overlaps or is clipped."""

from pathlib import Path

import pytest

from glorenz import run_study, table
from glorenz.errors import InputError
from glorenz.output.figures import PAGE_HEIGHT, journal_style
from glorenz.results.plots.kinds import KINDS
from glorenz.results.plots.layout import Choices
from glorenz.results.plots.pages import Plot
from glorenz.results.selection import select
from glorenz.results.view import Views
from tests.known import ROOT
from tests.results.figures import flaws
from tests.support import quietly

STUDIES = Path(__file__).with_name("studies")
OF_TESTS = {"size", "power", "effect", "size-n", "power-n", "calibration", "size-power", "curves"}
OF_INTERVALS = {"coverage", "length", "curves"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("config", "kinds"),
    [
        (ROOT / "configs/paper.yaml", OF_TESTS),
        (ROOT / "configs/theil.yaml", OF_INTERVALS),
        (STUDIES / "sweep.yaml", set(KINDS)),
        (STUDIES / "long_names.yaml", OF_TESTS),
        (STUDIES / "one_sample.yaml", OF_INTERVALS),
        (STUDIES / "options.yaml", OF_TESTS),
        (STUDIES / "own_sizes.yaml", OF_TESTS - {"size-power"}),
    ],
    ids=lambda value: getattr(value, "stem", ""),
)
def test_every_page_is_legible_and_fits_a_page(client, config, kinds):
    cube = run_study(config, client=client, output="study.zarr", replications=100, progress=False)
    views = Views(select(cube))
    for name, kind in KINDS.items():
        if name not in kinds:
            with pytest.raises(InputError):
                Plot(kind, views, Choices())
            continue
        with quietly(), journal_style():
            plot = Plot(kind, views, Choices())
            others = list(plot.all_figures()) if plot.layout.page_count > 1 else []
            for figure in plot.main_figure(), *others:
                assert flaws(figure) == [], name
                assert figure.get_figheight() <= PAGE_HEIGHT + 1e-9


def test_a_fraction_is_shown_as_it_was_typed_or_not_at_all(run):
    mixed = "mixture([chi2(1), chi2(9)], weights=[10/13, 3/13])"
    scenarios = {"a": {"x": mixed, "y": "gamma(10/13)"}}
    cube = run(scenarios=scenarios, sizes=10, replications=10)
    assert "gamma(10/13" in table(cube, format="latex")
    assert "0.769" not in table(cube, format="latex")
    with journal_style():
        figure = Plot(KINDS["curves"], Views(select(cube)), Choices(width=7)).main_figure()
    assert "10/13, 3/13" in figure.axes[0].get_legend().texts[0].get_text()
