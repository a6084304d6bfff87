"""Bring 64-bit host data to the device's types without losing digits in silence.

Under `jit` an estimator no longer sees the NumPy array, so it cannot centre it. That is done
here instead, but only for estimators whose answer is known not to depend on units.
"""

import functools
import numbers
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from qpejax.batching.signatures import DATA_PARAMETERS, is_estimator, open_parameters
from qpejax.core.centring import by_cell, centred, needs_centring
from qpejax.core.inputs import as_numeric, float_type

_NUMERIC_SETTINGS = {"bandwidth", "ridge", "alpha", "learning_rate", "proxy_share"}
# Variation this small beside the values themselves spans under a thousand steps of a float32.
_LEAST_RELATIVE_SPREAD = 1e-4


def counted_cells(values: np.ndarray, axis: int, *masks: Any) -> np.ndarray:
    """The cells that every mask keeps, with rows on `axis`. `fn` reports malformed masks.

    Each mask is of rows or of cells, and has an axis before its rows if the values do.
    """
    counts = np.asarray(True)
    for mask in map(np.asarray, masks):
        if mask.dtype == bool and mask.ndim > axis and mask.shape == values.shape[: mask.ndim]:
            counts = counts & by_cell(mask, values)
    return counts


def unit_free(values: np.ndarray, axis: int, *masks: Any) -> np.ndarray:
    """Centre and scale the data of an estimator whose answer does not depend on units."""
    if not needs_centring(values) or values.ndim <= axis:
        return values
    return centred(values, counted_cells(values, axis, *masks), float_type(values), axis)


def prepare_bound(fn: Callable[..., Any], *masks: Any) -> Callable[..., Any]:
    """Centre the data that a `functools.partial` of an estimator holds, and unify its settings."""
    if type(fn) is not functools.partial or not is_estimator(fn):
        return fn

    def prepare(name: str, value: Any) -> Any:
        if name in _NUMERIC_SETTINGS and isinstance(value, numbers.Real):
            return float(value)  # An integer or a NumPy scalar would compile again.
        if name not in DATA_PARAMETERS or isinstance(value, jax.Array):
            return value
        return unit_free(as_numeric(name, value), 0, *masks)

    names = open_parameters(fn.func)
    if len(fn.args) > len(names):
        return fn
    return functools.partial(
        fn.func,
        *map(prepare, names, fn.args),
        **{name: prepare(name, value) for name, value in fn.keywords.items()},
    )


def narrowed(name: str, values: np.ndarray, axis: int, *masks: Any) -> np.ndarray:
    """Round to the device's type as JAX would, but warn or raise if that spoils the values."""
    dtype = np.dtype(jax.dtypes.canonicalize_dtype(values.dtype))
    if dtype == values.dtype:
        return values
    with np.errstate(all="ignore"):
        narrow = values.astype(dtype)
    usable = np.isfinite(values) & counted_cells(values, axis, *masks)
    if dtype.kind != "f":
        if (usable & (narrow != values)).any():
            raise ValueError(
                f"`{name}` holds integers beyond {dtype}; subtract an offset, or enable "
                "`jax_enable_x64`"
            )
    elif values.ndim > axis and _loses_variation(values, usable, axis):
        warnings.warn(
            f"`{name}` varies in digits that float32 does not keep, as timestamps do. Centre and "
            "scale it first, enable `jax_enable_x64`, or pass a qpejax estimator of directions or "
            "graphs itself (or a `functools.partial` of one) as `fn`, for which that is done",
            RuntimeWarning,
            stacklevel=2,
        )
    return narrow


def _loses_variation(values: np.ndarray, usable: np.ndarray, axis: int) -> bool:
    high = values.max(axis, where=usable, initial=-np.inf)
    low = values.min(axis, where=usable, initial=np.inf)
    size, limits = np.maximum(np.abs(high), np.abs(low)), np.finfo(np.float32)
    with np.errstate(all="ignore"):
        blurred = high - low < _LEAST_RELATIVE_SPREAD * size
    return bool(((high > low) & (blurred | (size > limits.max) | (size < limits.tiny))).any())
