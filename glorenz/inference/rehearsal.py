"""Tiny runs of a study's steps, by which a worker gets its kernels before the real work starts."""

from dataclasses import replace

import numpy as np

from glorenz.inference.batch import Batch
from glorenz.inference.designs.base import PAIRED, SamplingDesign
from glorenz.inference.designs.survey import clustered
from glorenz.inference.histogram import count_in_bins
from glorenz.inference.measures import Measure
from glorenz.inference.methods.base import Method
from glorenz.inference.random_streams import gamma_variates, random_states
from glorenz.inference.samples import Grid, Sample, sort_rows


def rehearse_sampling_and_counting() -> None:
    """The steps before and after the tests."""
    state = random_states(np.random.default_rng(0))
    values = gamma_variates(state, 2.0, 1.0, 300)[None]  # a shorter row is sorted without a kernel
    sort_rows(values)
    count_in_bins(values.T, np.ones(1), np.zeros((1, 3), np.int64))


def rehearse_method(
    method: Method, curve: Measure, design: SamplingDesign, *, weighted: bool, interval: bool
) -> None:
    """Run the test, or its interval, on two samples of four values that have such a design."""
    values = np.array([[1.0, 2, 4, 8]])
    weights = values.copy() if weighted else None
    x_units = y_units = None
    if design == PAIRED:
        x_units = y_units = np.array([[0, 1, 2, 3]])
    elif design.is_survey:
        x_units, y_units = np.array([[0, 0, 1, 1]]), np.array([[2, 2, 3, 3]])
        design = clustered(2, 2, stratified=design.unit is None)

    batch = Batch(
        Sample(values, weights, x_units),
        Sample(values + 1, weights, y_units),
        Grid(np.array([0.5]), 4, 4),
        methods=[],
        rng=lambda purpose: np.random.default_rng(0),
        draws=1,
        measure=curve,
        design=design,
    )
    method = replace(method, draws=None)
    if method.resampling == "auto":  # the study's samples may need either test
        _run(replace(method, resampling="standard"), batch, interval)
        if design.is_survey or (weighted and design != PAIRED):
            _run(replace(method, resampling="guarded"), batch, interval)
    else:
        _run(method, batch, interval)


def _run(method: Method, batch: Batch, interval: bool) -> None:
    if interval and method.interval:
        method.interval(batch, 0.9)
    else:
        method.compute(batch)
