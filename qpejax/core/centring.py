"""Centre 64-bit host arrays and all integers before they are narrowed: timestamps survive.

`counts` marks the cells that may sway the centre, and broadcasts against the values.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

# Whole numbers from 0 to this may be the codes of categories, which must arrive as they are.
_LARGEST_CODE = 255


class _Extent(NamedTuple):
    least: np.ndarray
    median: np.ndarray
    greatest: np.ndarray


def needs_centring(values: Any) -> bool:
    """Whether this is a host array with more digits than float32 keeps."""
    if not isinstance(values, np.ndarray):
        return False
    return values.dtype.itemsize > (4 if values.dtype.kind == "f" else 2)


def _is_wide_integer(values: Any) -> bool:
    """The same for a JAX array, which may be traced."""
    return isinstance(values, jax.Array) and values.dtype.kind in "iu" and values.dtype.itemsize > 2


@partial(jax.jit, static_argnames=("dtype", "axis"))
def _integer_offset(values: Any, counts: Any, dtype: np.dtype, axis: int) -> Any:
    """Each column's median if `dtype` would round integers of that size, and else 0."""
    rounded = jnp.where(counts, values.astype(dtype), jnp.nan)
    median = jnp.nanquantile(rounded, 0.5, axis, method="lower", keepdims=True)
    return jnp.where(jnp.abs(median) >= 2.0 ** (jnp.finfo(dtype).nmant + 1), median, 0)


@partial(jax.jit, static_argnames="dtype")
def _integers_less(values: Any, offset: Any, dtype: np.dtype) -> Any:
    """The last byte goes apart, since the other 24 bits of an int32 are exact in float32."""
    low = values % 256
    high = (values - low).astype(dtype) - jnp.broadcast_to(offset.astype(dtype), values.shape)
    return jax.lax.optimization_barrier(high) + low.astype(dtype)


def _extent(values: np.ndarray, counts: Any, axis: int) -> _Extent:
    """Summarize the finite, unmasked cells, or give 0. The median resists outliers."""
    usable = np.isfinite(values) & counts
    ascending = np.where(usable, values, np.float64(np.nan))
    ascending.sort(axis)
    last = np.maximum(usable.sum(axis, keepdims=True) - 1, 0)
    places = (0 * last, last // 2, last)
    return _Extent(*(np.nan_to_num(np.take_along_axis(ascending, at, axis)) for at in places))


def _holds_codes(values: Any, usable: Any, axis: int) -> Any:
    is_code = (values >= 0) & (values <= _LARGEST_CODE) & (values == values.round())
    return (is_code | ~usable).all(axis, keepdims=True)


def _centre(values: np.ndarray, counts: Any, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """What to subtract from each column, and what then brings it within ±1. Codes get 0 and 1."""
    least, median, greatest = _extent(values, counts, axis)
    reach = np.maximum(greatest - median, median - least)
    # Variation in the last bits of a float64 is rounding: let it collapse to a constant.
    reach = np.where(reach > 8 * np.finfo(np.float64).eps * np.abs(median), reach, np.inf)
    codes = (least >= 0) & (median == median.round())
    if codes.any():  # Spares most data a pass.
        codes = _holds_codes(values, np.isfinite(values) & counts, axis)
    return np.where(codes, 0, median), np.where(codes, 1, reach)


def centred(values: Any, counts: Any, dtype: np.dtype, axis: int = 0) -> Any:
    """`values` as `dtype` in arbitrary units, with the rows on `axis`. Codes are left alone."""
    if _is_wide_integer(values) and values.size:
        return _integers_less(values, _integer_offset(values, counts, dtype, axis), dtype)
    if not needs_centring(values) or values.size == 0:
        return values.astype(dtype)
    with np.errstate(all="ignore"):
        if isinstance(counts, jax.core.Tracer):
            return _centred_on_device(values, counts, dtype, axis)
        centre, reach = _centre(values, np.asarray(counts), axis)
        near = values - centre
        near /= reach
        return near.astype(dtype, copy=False)


def _centred_on_device(values: np.ndarray, counts: Any, dtype: np.dtype, axis: int) -> Any:
    """Centre under a traced mask, by sending each value as a high and a low float32 part."""
    high, low = _in_two_parts(values, dtype)
    usable = counts & np.isfinite(high)
    first = jnp.take_along_axis(jnp.asarray(high), usable.argmax(axis, keepdims=True), axis)
    anchor = jnp.where(_holds_codes(values, usable, axis), 0, first)
    # Without the barrier, XLA would add the two constant parts back together first.
    return jax.lax.optimization_barrier(high - anchor) + low


def _in_two_parts(values: np.ndarray, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    with np.errstate(all="ignore"):
        high = values.astype(dtype)
        return high, np.where(np.isfinite(high), values - high.astype(np.float64), 0).astype(dtype)


def offset_of(values: Any, counts: Any) -> Any:
    """What to subtract from each column to keep its units. It is exact in float32 itself.

    `counts` is a mask of the rows or of the cells.
    """
    if _is_wide_integer(values) and values.size:
        return _integer_offset(values, by_cell(counts, values), np.dtype(np.float32), 0)[0]
    if not needs_centring(values) or values.size == 0:
        return np.zeros(values.shape[1:], np.float32)
    # The host cannot see a traced mask, and the other rows seldom move a median far.
    known = np.asarray(True if isinstance(counts, jax.core.Tracer) else counts)
    with np.errstate(all="ignore"):
        return _centre(values, by_cell(known, values), 0)[0][0].astype(np.float32)


def shifted(values: Any, offset: Any, dtype: np.dtype) -> Any:
    """`values - offset`, subtracted on the host in float64 whenever both are known there."""
    if _is_wide_integer(values):
        return _integers_less(values, jnp.asarray(offset), dtype)
    if needs_centring(values) and not isinstance(offset, jax.core.Tracer):
        with np.errstate(all="ignore"):
            return np.asarray(values - np.asarray(offset, np.float64), dtype)
    offsets = jnp.broadcast_to(jnp.asarray(offset, dtype), values.shape)
    if needs_centring(values):
        high, low = _in_two_parts(values, dtype)
        return jax.lax.optimization_barrier(high - offsets) + low
    return jnp.asarray(values, dtype) - offsets


def by_cell(mask: Any, values: Any) -> Any:
    """A mask over the leading axes of `values`, shaped to broadcast against it."""
    return mask.reshape(mask.shape + (1,) * (values.ndim - mask.ndim))
