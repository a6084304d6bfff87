"""The sizes to which the shell pads tables."""

from qpejax.core.padding import padded_rows, padded_size

# A command answers once, so a stored program that fits matters more than the time of a run.
_FEWEST_ROWS = 1024
_COLUMN_SIZES = (8, 24)


def padded_height(rows: int) -> int:
    return padded_rows(max(rows, _FEWEST_ROWS))


def padded_shape(rows: int, columns: int) -> tuple[int, int]:
    """For the search, where spare columns cost little: only a short table is also kept narrow."""
    least = _COLUMN_SIZES[-1] if rows > _FEWEST_ROWS else 0
    return padded_height(rows), max(padded_size(columns, _COLUMN_SIZES), least)
