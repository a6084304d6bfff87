"""Small statistics of NumPy columns, in which NaN is a gap. Nothing here is compiled."""

import numpy as np
import pandas as pd
from jaxtyping import Float

_ODDS_AGAINST_CHANCE = 150  # A bound of 1 in 150 on false alarms, so that clean tables get no note.
_RIDGE = 1e-9  # Keeps collinear features from making a system singular.
_MOST_DECIMALS = 6  # Finer rounding is of the size of float32's own error.


def present(values: np.ndarray) -> np.ndarray:
    return values[~np.isnan(values)]


def distinct(values: np.ndarray) -> int:
    return len(pd.unique(present(values)))


def is_constant(values: np.ndarray) -> bool:
    """Up to a few rounding errors. Halving keeps the range from overflowing."""
    low, high = values.min() / 2, values.max() / 2
    return bool(high - low <= 16 * np.finfo(np.float64).eps * max(abs(low), abs(high)))


def resolution(values: np.ndarray) -> float:
    """The power of ten to which the values were rounded, or 0."""
    for decimals in range(_MOST_DECIMALS + 1):
        scaled = values * 10.0**decimals
        if (
            np.abs(values).max() > 10.0**-decimals / 2
            and np.abs(scaled - scaled.round()).max() < 1e-3
        ):
            return 10.0**-decimals
    return 0.0


def standardized(data: Float[np.ndarray, "n ..."]) -> Float[np.ndarray, "n ..."]:
    """Columns with a mean of 0 and a mean square of 1, and 0 in the gaps."""
    seen = ~np.isnan(data)
    filled = np.where(seen, data, 0.0)
    filled /= _or_one(np.abs(filled).max(0))  # Squares of 1e200 would overflow.
    centred = np.where(seen, filled - filled.sum(0) / _or_one(seen.sum(0)), 0.0)
    return centred / _or_one(np.sqrt(np.mean(centred**2, 0)))


def _or_one(divisor: np.ndarray) -> np.ndarray:
    return np.where(divisor > 0, divisor, 1)


def standardized_ranks(data: Float[np.ndarray, "n d"]) -> Float[np.ndarray, "n d"]:
    return standardized(pd.DataFrame(data).rank().to_numpy())


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Pearson's correlation, or 0 if either column is constant."""
    return float(np.mean(standardized(first) * standardized(second)))


def cubic(data: Float[np.ndarray, "n d"]) -> Float[np.ndarray, "n 3*d"]:
    return np.hstack([data, data**2, data**3])


def least_squares(design: Float[np.ndarray, "n k"], target: np.ndarray) -> np.ndarray:
    ridge = _RIDGE * len(design) * np.eye(design.shape[1])
    return np.linalg.solve(design.T @ design + ridge, design.T @ target)


def residuals(design: Float[np.ndarray, "n k"], target: np.ndarray) -> np.ndarray:
    """The residual of `target` on a constant and `design`."""
    full = np.column_stack([np.ones(len(design)), design])
    return target - full @ least_squares(full, target)


def group_means(data: Float[np.ndarray, "n d"], codes: np.ndarray) -> Float[np.ndarray, "g d"]:
    sums = np.column_stack([np.bincount(codes, column) for column in data.T])
    return sums / _or_one(np.bincount(codes))[:, None]


def within(data: Float[np.ndarray, "n d"], codes: np.ndarray) -> Float[np.ndarray, "n d"]:
    """The data less the means of their levels. It is `absorb` for one grouping, in float64."""
    return data - pd.DataFrame(data).groupby(codes).transform("mean").to_numpy()


def is_significant(chi_squared: float, freedom: int, tries: int = 1) -> bool:
    """A chi-squared test by Laurent and Massart's (2000) tail bound, Bonferroni-corrected."""
    log_odds = np.log(_ODDS_AGAINST_CHANCE * tries)
    return bool(chi_squared > freedom + 2 * np.sqrt(freedom * log_odds) + 2 * log_odds)


def thinned(data: np.ndarray, most: int) -> np.ndarray:
    """At most `most` rows, at even steps."""
    return data[:: -(-len(data) // most) or 1]


def is_sorted(values: np.ndarray) -> bool:
    steps = np.diff(present(values))
    return bool((steps >= 0).all() or (steps <= 0).all())


def is_grid(values: np.ndarray) -> bool:
    """Whether the values go up or down in equal steps."""
    steps = np.diff(values)
    return bool(len(steps) > 1 and np.ptp(steps) <= 1e-6 * np.abs(steps).min())


def in_step(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether the increments of two sorted columns are correlated.

    They are if one column is a monotone function of the other, and not if the two are unrelated
    running totals, although both pairs have the same ranks.
    """
    steps = np.abs(np.diff([first, second]))
    moving = steps[:, (steps > 0).all(0)]
    if moving.shape[1] < 2 or min(distinct(row.round(9)) for row in moving) <= 2:
        return True
    return correlation(*np.log(moving)) > 0.5
