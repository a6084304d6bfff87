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
from qpejax.core.inputs import host_median, needs_centring, rescaled

_NUMERIC_SETTINGS = {"bandwidth", "ridge", "alpha", "learning_rate", "proxy_share"}
# Variation this small beside the values themselves spans under a thousand steps of a float32.
_LEAST_RELATIVE_SPREAD = 1e-4


def centred(
    values: np.ndarray, counts: np.ndarray | None, axis: int, *, on_median: bool = False
) -> np.ndarray:
    """Rescale along the rows, which lie on `axis`. Wrong shapes are left for `fn` to report."""
    if not needs_centring(values) or values.ndim <= axis:
        return values
    if counts is None or counts.dtype != bool or counts.shape[-1:] != (values.shape[axis],):
        counts = np.asarray(True)
    else:
        counts = counts.reshape(counts.shape + (1,) * (values.ndim - axis - 1))
    return rescaled(values, counts, axis, host_median(values, counts, axis) if on_median else None)


def prepare_bound(fn: Callable[..., Any], counts: np.ndarray | None) -> Callable[..., Any]:
    """Centre the data that a `functools.partial` of an estimator holds, and unify its settings."""
    if type(fn) is not functools.partial or not is_estimator(fn):
        return fn

    def prepare(name: str, value: Any) -> Any:
        if name in _NUMERIC_SETTINGS and isinstance(value, numbers.Real):
            return float(value)  # An integer or a NumPy scalar would compile again.
        if name not in DATA_PARAMETERS or isinstance(value, jax.Array):
            return value
        # One copy serves all masks, so a row that only some of them count must not move the centre.
        return centred(np.asanyarray(value), counts, 0, on_median=True)

    names = open_parameters(fn.func)
    if len(fn.args) > len(names):
        return fn
    return functools.partial(
        fn.func,
        *map(prepare, names, fn.args),
        **{name: prepare(name, value) for name, value in fn.keywords.items()},
    )


def narrowed(name: str, values: np.ndarray, counts: np.ndarray | None, axis: int) -> np.ndarray:
    """Round to the device's type as JAX would, but object if that spoils the values."""
    dtype = np.dtype(jax.dtypes.canonicalize_dtype(values.dtype))
    if dtype == values.dtype:
        return values
    with np.errstate(all="ignore"):
        narrow = values.astype(dtype)
    usable = np.isfinite(values)
    if counts is not None and counts.shape == values.shape[: axis + 1]:
        usable &= counts.reshape(counts.shape + (1,) * (values.ndim - counts.ndim))
    if dtype.kind != "f":
        if (usable & (narrow != values)).any():
            raise ValueError(
                f"`{name}` holds integers beyond {dtype}; subtract an offset, or enable "
                "`jax_enable_x64`"
            )
    elif values.ndim > axis and _loses_variation(values, usable, axis):
        warnings.warn(
            f"`{name}` varies in digits that float32 does not keep, as timestamps do. Centre and "
            "scale it first, enable `jax_enable_x64`, or pass a qpejax estimator itself (or a "
            "`functools.partial` of one) as `fn`, for which that is done for you",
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
