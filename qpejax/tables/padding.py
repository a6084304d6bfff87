"""Pad tables to a few sizes, so that one compiled program serves many of them."""

import numpy as np

# While compiling costs more than computing, the steps are wide.
_ROW_SIZES = (1024, 2048, 4096)
_COLUMN_SIZES = (8, 24)


def padded_rows(rows: int) -> int:
    return _size(rows, _ROW_SIZES)


def padded_columns(columns: int) -> int:
    return _size(columns, _COLUMN_SIZES)


def padded_shape(rows: int, columns: int) -> tuple[int, int]:
    """For the search, where spare columns cost little: only a short table is also kept narrow."""
    least = _COLUMN_SIZES[-1] if rows > _ROW_SIZES[0] else 0
    return padded_rows(rows), max(padded_columns(columns), least)


def _size(count: int, sizes: tuple[int, ...]) -> int:
    """The first of `sizes` that suffices, or else one of four sizes to each doubling."""
    step = 2 ** max(count.bit_length() - 3, 3)
    return next((size for size in sizes if size >= count), -(-count // step) * step)


def pad(array: np.ndarray, shape: tuple[int, ...], fill: float = 0) -> np.ndarray:
    widths = [(0, size - length) for size, length in zip(shape, array.shape, strict=True)]
    return np.pad(array, widths, constant_values=fill)
