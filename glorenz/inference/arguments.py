"""From the arguments of a library call to sorted samples and a grid, or to a clear error."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glorenz.arrays import Floats, Integers
from glorenz.errors import InputError, shorten
from glorenz.inference.samples import Sample, sorted_sample

MAX_PERMUTATIONS = 10_000_000


@dataclass(frozen=True, eq=False)
class ResultShape:
    """Restores the caller's batch axes and order of t, as the tests use rows and ascending t."""

    batch: tuple[int, ...]
    t: Floats
    order: Integers

    def per_sample(self, values: Any) -> Any:
        return values.reshape(self.batch)[()]

    def per_t(self, values: Any) -> Any:
        is_ascending = np.array_equal(self.order, np.arange(len(self.t)))
        if not is_ascending:
            values = values[:, self.order]
        return values.reshape(self.batch + self.order.shape)[()]

    def typed_t(self) -> Any:
        return self.t[self.order][()]


def check_samples(
    t: ArrayLike,
    *samples: tuple[str, ArrayLike, ArrayLike | None],
    smallest: int,
    paired: bool = False,
) -> tuple[ResultShape, list[Sample]]:
    """Check t and each (name, values, weights), and broadcast the batch axes together."""
    grid = _check_t(t)
    if paired:
        samples = _as_pairs(*samples)
    arrays = [_with_weights(name, values, weights, smallest) for name, values, weights in samples]
    try:
        batch = np.broadcast_shapes(*(values.shape[:-1] for values, _ in arrays))
    except ValueError:
        raise InputError(
            f"The samples have shapes {' and '.join(str(v.shape) for v, _ in arrays)}. Put the "
            "incomes on the last axis; the axes before it are batches, and must match."
        ) from None
    incomes = [_rows(values, batch) for values, _ in arrays]
    weights = [None if w is None else _rows(w, batch) for _, w in arrays]
    if paired:
        _check_pair_weights(*weights)
        weights[1] = weights[0]
    checked = [
        _sorted(name, values, w, smallest, paired)
        for (name, _, _), values, w in zip(samples, incomes, weights, strict=True)
    ]
    ascending, order = np.unique(grid, return_inverse=True)
    return ResultShape(batch, ascending, order.reshape(grid.shape)), checked


def _check_t(t: ArrayLike) -> Floats:
    """One value of t, or a list of them, each in [0, 1]."""
    grid = _numbers("t", t)
    if np.asarray(t).dtype in (np.float32, np.float16):  # so that a float32 of 0.1 is 0.1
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
    """A number of permutations or random draws."""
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


def _as_pairs(
    *samples: tuple[str, Any, Any],
) -> tuple[tuple[str, ArrayLike, ArrayLike | None], ...]:
    """Put y and the weights in the order of x. Weights given for one side serve both."""
    (x_name, x, x_weights), (y_name, y, y_weights) = samples
    x_weights = aligned("its weights", x_weights, x_name, x)
    with_index = x if hasattr(x, "reindex") else y
    y_weights = aligned(f"the weights of {y_name}", y_weights, "the pairs", with_index)
    y = aligned(y_name, y, x_name, x)
    x_shape, y_shape = _numbers(x_name, x).shape, _numbers(y_name, y).shape
    if x_shape and y_shape and x_shape[-1] != y_shape[-1]:
        raise InputError(
            f"Pairs need samples of one size, but {x_name} has {x_shape[-1]:,} values and {y_name} "
            f"has {y_shape[-1]:,}. Keep the complete pairs, or drop paired=True."
        )
    given = [_numbers("The weights", w) for w in (x_weights, y_weights) if w is not None]
    if not given:
        return (x_name, x, None), (y_name, y, None)
    return (x_name, x, given[0]), (y_name, y, given[-1])


def _check_pair_weights(a: Floats | None, b: Floats | None) -> None:
    if a is None or b is None:
        return
    with np.errstate(invalid="ignore"):
        shares = [w / w.max(axis=1, keepdims=True) for w in (a, b)]
    if not np.allclose(shares[0], shares[1], rtol=1e-12, atol=0, equal_nan=True):
        raise InputError("A pair has one weight, but those of x and y differ. Pass only x_weights.")


def _with_weights(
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
    w = _numbers(f"The weights of {name}", aligned("its weights", weights, name, values))
    try:
        if w.shape[-1:] != array.shape[-1:] or not w.size:
            raise ValueError
        array, w = np.broadcast_arrays(array, w)
    except ValueError:
        raise InputError(
            f"{name} has shape {array.shape}, its weights {w.shape}. Give one weight per value."
        ) from None
    if not 0 <= w.min() <= w.max() < np.inf:
        raise InputError(f"The weights of {name} must be finite and not negative. Drop such rows.")
    return array, w


def _rows(array: Floats, batch: tuple[int, ...]) -> Floats:
    return np.broadcast_to(array, (*batch, array.shape[-1])).reshape(math.prod(batch), -1)


def _sorted(
    name: str, values: Floats, weights: Floats | None, smallest: int, paired: bool
) -> Sample:
    if weights is not None and weights.min() == 0:
        if (np.count_nonzero(weights, axis=1) < smallest).any():
            raise InputError(f"{name} needs at least {smallest} value(s) with a weight above 0.")
        is_used = weights.any(axis=0)
        if not is_used.all():
            values, weights = values[:, is_used], weights[:, is_used]
    pairs = np.arange(values.shape[1]) if paired else None
    sample = sorted_sample(values, weights, pairs)
    ordered = sample.values
    if not np.isfinite(ordered[:, [0, -1]]).all():  # sorting puts NaN last
        kind = "NaN" if np.isnan(ordered).any() else "infinite"
        raise InputError(
            f"{name} has {kind} values. Drop them first, as in {name}[np.isfinite({name})]."
        )
    return sample


def aligned(name: str, values: Any, model_name: str, model: Any) -> Any:
    """`values` in the order of `model`, if both are pandas Series that share their labels."""
    if not (hasattr(values, "reindex") and hasattr(model, "reindex")) or values.ndim != 1:
        return values
    if values.index.equals(model.index) or len(values) != len(model):
        return values
    is_shared = model.index.isin(values.index)
    if not is_shared.any():  # only the positions can then match them
        return values
    if is_shared.all() and model.index.is_unique:
        return values.reindex(model.index)
    problem = (
        "repeat their labels in another order" if is_shared.all() else "share only some labels"
    )
    raise InputError(
        f"The indexes of {model_name} and {name} {problem}, so it is unclear which values belong "
        "together. Give them one index, or pass `.to_numpy()` of each to match them by position."
    )
