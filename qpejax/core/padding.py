"""Pad data to a few numbers of rows, so that one compiled program serves many data sets.

It is done in NumPy, since each JAX operation would itself compile for each number of rows.
"""

from typing import Any

import jax
import numpy as np

from qpejax.core.compile import is_eager

# While compiling costs more than computing, the steps are wide.
_ROW_SIZES = (256, 512, 1024, 2048, 4096)


def padded_rows(rows: int) -> int:
    return padded_size(rows, _ROW_SIZES)


def padded_size(count: int, sizes: tuple[int, ...]) -> int:
    """The first of `sizes` that suffices, or else one of four sizes to each doubling."""
    step = 2 ** max(count.bit_length() - 3, 3)
    return next((size for size in sizes if size >= count), -(-count // step) * step)


def pad(array: np.ndarray, shape: tuple[int, ...], fill: float = 0) -> np.ndarray:
    widths = [(0, size - length) for size, length in zip(shape, array.shape, strict=True)]
    return np.pad(array, widths, constant_values=fill)


def on_host(*values: Any) -> tuple[Any, ...]:
    """Outside any transformation, JAX arrays as NumPy's, unless the user placed them on devices."""
    if not is_eager():
        return values
    return tuple(
        np.asarray(value) if isinstance(value, jax.Array) and not value.committed else value
        for value in values
    )


def with_spare_rows(*arrays: Any, limit: int | None = None, tight: bool = False) -> tuple[Any, ...]:
    """Host arrays with rows of zeros added, which a mask among them rules out.

    Data within `limit` rows stay within it. Inside a transformation, nothing is padded. Work that
    grows faster than the rows do needs `tight` sizes.
    """
    if not (is_eager() and all(isinstance(array, np.ndarray) for array in arrays)):
        return arrays
    rows = len(arrays[0])
    size = padded_size(rows, _ROW_SIZES[:1] if tight else _ROW_SIZES)
    size = size if limit is None or rows > limit else min(size, limit)
    return tuple(pad(array, (size, *array.shape[1:])) for array in arrays)
