"""When `resampling="auto"` takes the guarded test. docs/choosing-a-test.md has the evidence.

The choice looks only at the design and the weights, and never at the incomes.
"""

import numpy as np

from glorenz.arrays import Booleans, Floats
from glorenz.inference.designs.base import INDEPENDENT, SamplingDesign
from glorenz.inference.designs.survey import Survey
from glorenz.inference.samples import Sample

FEW_DEGREES = 30  # of freedom
LARGE_SAMPLE = 2500  # the effective size from which a survey's group may do without a guard
UNLIKE_WEIGHTS = 1.1  # the ratio of two samples' unevenness from which they need one


def needs_guard(x: Sample, y: Sample, design: SamplingDesign) -> Booleans:
    """By row, whether the standard test would reject too often."""
    if design == INDEPENDENT:
        return has_unlike_weights(x, y)
    if not isinstance(design, Survey):  # swaps within pairs are exact with any weights
        return np.zeros(len(x.values), bool)
    is_small = np.full(len(x.values), (design.degrees_of_freedom or 0) < FEW_DEGREES)
    for sample, own in zip((x, y), design.designs, strict=True):
        is_small |= effective_size(sample) < LARGE_SAMPLE
        is_small |= own.units_holding(sample, own.many_units) < own.many_units
    return is_small


def lies_in_one_unit(x: Sample, y: Sample, design: SamplingDesign) -> Booleans:
    """By group and row, whether it lies in a single PSU, so that it shows no variance at all."""
    if not isinstance(design, Survey):
        return np.zeros((2, len(x.values)), bool)
    groups = zip((x, y), design.designs, strict=True)
    return np.array([own.units_holding(sample, 2) < 2 for sample, own in groups])


def has_unlike_weights(x: Sample, y: Sample) -> Booleans:
    """By row, whether the sample with the smaller effective size has the less even weights.

    Unevenness is measured by m / effective size.
    """
    x_size, y_size = effective_size(x), effective_size(y)
    ratio = (x.sizes / x_size) / (y.sizes / y_size)
    return np.where(x_size <= y_size, ratio, 1 / ratio) > UNLIKE_WEIGHTS


def effective_size(sample: Sample) -> Floats:
    """Kish's (sum w)^2 / sum w^2, by row."""
    if sample.weights is None:
        return sample.sizes.astype(float)
    return sample.weights.sum(axis=1) ** 2 / (sample.weights**2).sum(axis=1)
