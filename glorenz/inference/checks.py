"""Turning what a caller passes into sorted samples and a grid, or into a clear error."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glorenz.arrays import Floats, Integers
from glorenz.errors import InputError, shorten
from glorenz.inference.ordinates import Sample

MAX_PERMUTATIONS = 10_000_000


@dataclass(frozen=True, eq=False)
class Layout:
    """The caller's batch axes and order of t. Inside, batches are flat and t ascends."""

    batch: tuple[int, ...]
    t: Floats
    order: Integers

    def per_sample(self, values: Any) -> Any:
        return values.reshape(self.batch)[()]

    def per_t(self, values: Any) -> Any:
        if not np.array_equal(self.order, np.arange(len(self.t))):
            values = values[:, self.order]
        return values.reshape(self.batch + self.order.shape)[()]

    def typed_t(self) -> Any:
        return self.t[self.order][()]


def check_samples(
    t: ArrayLike, *samples: tuple[str, ArrayLike, ArrayLike | None], smallest: int
) -> tuple[Layout, list[Sample]]:
    """Check t and each (name, values, weights), and broadcast the batch axes together."""
    grid = check_t(t)
    arrays = [_paired(name, values, weights, smallest) for name, values, weights in samples]
    try:
        batch = np.broadcast_shapes(*(values.shape[:-1] for values, _ in arrays))
    except ValueError:
        raise InputError(
            f"The samples have shapes {' and '.join(str(v.shape) for v, _ in arrays)}. Put the "
            "incomes on the last axis; the axes before it are batches, and must match."
        ) from None
    unique, order = np.unique(grid, return_inverse=True)
    checked = [
        _sorted(name, _rows(values, batch), None if w is None else _rows(w, batch), smallest)
        for (name, _, _), (values, w) in zip(samples, arrays, strict=True)
    ]
    return Layout(batch, unique, order.reshape(grid.shape)), checked


def check_t(t: ArrayLike) -> Floats:
    """One value of t, or a list of them, each in [0, 1]."""
    grid = _numbers("t", t)
    if np.asarray(t).dtype in (np.float32, np.float16):  # the decimal, not its widened binary
        grid = np.asarray(t).astype(str).astype(float)
    if grid.ndim > 1 or grid.size == 0:
        raise InputError(f"t must be a number or a flat, non-empty list; got shape {grid.shape}.")
    outside = grid[~((grid >= 0) & (grid <= 1 + 1e-14))]  # a sum of shares may overshoot
    if outside.size:
        raise InputError(
            f"t must lie in [0, 1]; got {outside[0]:.15g}. It is a share: write 0.2 for 20%."
        )
    return np.asarray(np.minimum(grid, 1))


def check_level(name: str, level: float) -> float:
    """A probability strictly between 0 and 1."""
    if not isinstance(level, int | float | np.floating) or not 0 < level < 1:
        raise InputError(f"{name} must lie between 0 and 1, like 0.95 or 0.05; got {level!r}.")
    return float(level)


def check_draws(name: str, count: int) -> int:
    """A number of relabellings or random draws."""
    is_number = isinstance(count, int | float | np.integer) and not isinstance(count, bool)
    if not is_number or not 1 <= count <= MAX_PERMUTATIONS or count != int(count):
        raise InputError(
            f"{name} must be a whole number from 1 to {MAX_PERMUTATIONS:,}; got {count!r}."
        )
    return int(count)


def _numbers(name: str, values: ArrayLike) -> Floats:
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked values. Drop them first, with `.compressed()`.")
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biufO":
            return array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(
        f"{name} must be real numbers with none missing, in rows of equal length; "
        f"got {shorten(values)}."
    )


def _paired(
    name: str, values: ArrayLike, weights: ArrayLike | None, smallest: int
) -> tuple[Floats, Floats | None]:
    if hasattr(values, "columns"):
        raise InputError(
            f"{name} is a table. Pass one column, or an array with a sample in each row."
        )
    array = _numbers(name, values)
    if array.size == 0:
        raise InputError(f"{name} is empty. Pass at least {smallest} value(s).")
    if array.ndim == 0 or array.shape[-1] < (2 if array.ndim > 1 else smallest):
        raise InputError(
            f"{name} needs at least 2 values on its last axis; its shape is "
            f"{array.shape}. Pass a column as a flat array."
        )
    if weights is None:
        return array, None
    w = _numbers(f"The weights of {name}", weights)
    try:
        if w.shape[-1:] != array.shape[-1:]:
            raise ValueError
        array, w = np.broadcast_arrays(array, w)
    except ValueError:
        raise InputError(
            f"{name} has shape {array.shape}, its weights {w.shape}. Give one weight per value."
        ) from None
    if not (np.isfinite(w) & (w >= 0)).all():
        raise InputError(f"The weights of {name} must be finite and not negative. Drop such rows.")
    return array, w


def _rows(array: Floats, batch: tuple[int, ...]) -> Floats:
    return np.broadcast_to(array, (*batch, array.shape[-1])).reshape(math.prod(batch), -1)


def _sorted(name: str, values: Floats, weights: Floats | None, smallest: int) -> Sample:
    if weights is None:
        ordered = np.array(values, order="C")
        if len(ordered) > 1 or not (ordered[:, 1:] >= ordered[:, :-1]).all():
            ordered.sort()
    else:
        if (np.count_nonzero(weights, axis=1) < smallest).any():
            raise InputError(f"{name} needs at least {smallest} value(s) with a weight above 0.")
        used = weights.any(axis=0)
        values, weights = values[:, used], weights[:, used]
        # In a batch, other values of weight 0 become the row's lowest, and so are no new quantile.
        lowest = np.where(weights > 0, values, np.inf).min(axis=1, keepdims=True)
        values = np.where(weights > 0, values, lowest)
        order = values.argsort()
        ordered = np.ascontiguousarray(np.take_along_axis(values, order, 1))
        weights = np.take_along_axis(weights, order, 1) / weights.max(axis=1, keepdims=True)
    if not np.isfinite(ordered[:, [0, -1]]).all():  # sorting puts NaN last
        kind = "NaN" if np.isnan(ordered).any() else "infinite"
        raise InputError(
            f"{name} has {kind} values. Drop them first, as in {name}[np.isfinite({name})]."
        )
    return Sample(ordered, None if weights is None or (weights == 1).all() else weights)
