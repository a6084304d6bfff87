"""An edge's curves in the table's units and labels."""

from typing import Any, NamedTuple, TypedDict

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from qpejax.conditionals.partial_effects import LEVELS, Curves
from qpejax.core.status import MAX_LEVELS
from qpejax.tables import statistics
from qpejax.tables.preprocessing.draft import Format
from qpejax.tables.preprocessing.pipeline import Preprocessed

QUANTILES, MEAN, SHARES = "quantiles", "mean", "shares"
_POINTS = 19  # Enough to follow the two waves that a parent's splines can make.
_RANGE = (0.05, 0.95)  # Quantiles of the cause. Beyond them the data are thin.
_FEWEST_ROWS = 5  # A point that rests on fewer is noise, and would give those rows away.
_DIGITS = 4  # Of a curve's range. A picture shows no more.

EdgeKey = tuple[str, str] | tuple[str, str, int]  # Cause and effect, and the lag if there is one.


class Curve(TypedDict):
    statistic: str  # "quantiles", "mean" or "shares".
    unit: str  # Empty if it is the effect's own.
    values: list[Any]  # Of the cause: numbers, or labels or dates as text.
    lines: dict[str, list[float]]  # By quantile level, by label of the effect, or "mean".


class FittedColumn(NamedTuple):
    fitted: Float[np.ndarray, " n"]  # As the search holds it.
    shown: Float[np.ndarray, " n"]  # With the table's sign, or its numbering of a category.
    present: Bool[np.ndarray, " n"]
    sign: int
    discrete: bool
    ordered: bool


class Lines(NamedTuple):
    """In standardized units: one for each of `LEVELS`, for the mean, or for each level."""

    statistic: str
    values: Float[np.ndarray, " v"]  # Of the cause.
    lines: Float[np.ndarray, "l v"]


def lines_of(cause: FittedColumn, effect: FittedColumn, curves: Curves) -> Lines | None:
    """None if the rows leave fewer than two points, as for a cause with very many levels."""
    knots, means, quantiles = map(np.asarray, (curves.knots, curves.means, curves.quantiles))
    if knots[0] == knots[-1]:
        return None
    points, values = _points(cause, knots, np.asarray(curves.rows))
    seen = effect.shown[effect.present]
    if not effect.ordered:
        statistic, heights = SHARES, means[: int(seen.max()) + 1].clip(0)
        heights = heights / heights.sum(0, keepdims=True)
    elif effect.discrete:  # Its quantiles are steps that hide most of a change.
        statistic, heights = MEAN, (effect.sign * means[:1]).clip(seen.min(), seen.max())
    else:
        statistic = QUANTILES
        heights = (effect.sign * quantiles[:: effect.sign]).clip(seen.min(), seen.max())
        # A curve that reaches a lone extreme was cut off there. One at a common floor was not.
        lone = [end for end in (seen.min(), seen.max()) if (seen == end).sum() < _FEWEST_ROWS]
        heights = np.where(np.isin(heights, lone), np.nan, heights)
    lines = np.array([np.interp(points, knots, line) for line in heights])
    kept = [index for index in np.argsort(values) if np.isfinite(lines[:, index]).all()]
    return Lines(statistic, values[kept], lines[:, kept]) if len(set(values[kept])) > 1 else None


def straight_line(cause: FittedColumn, effect: FittedColumn, slope: float) -> Lines | None:
    """The mean, for an edge that only a linear fit to all rows can see."""
    if not (np.isfinite(slope) and cause.ordered and effect.ordered):
        return None
    seen = cause.shown[cause.present]
    values = np.unique(seen if cause.discrete else _grid(seen))
    return Lines(MEAN, values, slope * values[None]) if len(values) > 1 else None


def _points(cause: FittedColumn, knots: np.ndarray, rows: np.ndarray) -> tuple[Any, Any]:
    """Where along the cause to read the curves: as the search holds it, and as it is shown."""
    if not cause.discrete:
        values = _grid(cause.shown[rows])
        return cause.sign * values, values
    levels, first, counts = np.unique(cause.fitted[rows], return_index=True, return_counts=True)
    # Nothing lies between two labels, so one that is no knot has no height.
    inside = (knots[0] <= levels) & (levels <= knots[-1])
    known = (inside if cause.ordered else np.isin(levels, knots)) & (counts >= _FEWEST_ROWS)
    return levels[known], cause.shown[rows][first[known]]


def _grid(values: np.ndarray) -> np.ndarray:
    if not len(values):
        return values
    low, high = np.quantile(values.astype(float), _RANGE)
    return np.linspace(low, high, _POINTS)


def in_table_units(curves: Lines, prepared: Preprocessed, cause: int, effect: int) -> Curve:
    statistic, lines, unit = curves.statistic, curves.lines, ""
    seen = statistics.present(prepared.data[:, effect])
    levels, labels = np.unique(seen), prepared.labels.get(prepared.names[effect], ())
    if statistic == SHARES:
        names = _shown(prepared, effect, levels[: len(lines)])
    else:
        lines = _unstandardized(lines, seen)
        names = [f"{level:.0%}" for level in LEVELS] if statistic == QUANTILES else [MEAN]
        if len(levels) == 2 and statistic == MEAN:
            statistic, lines = SHARES, (lines - levels[0]) / (levels[1] - levels[0])
            names = _shown(prepared, effect, levels[1:])
        elif labels:
            unit = f"levels from 0, in the order {', '.join(labels)}"
        elif prepared.formats[effect] is Format.DATE:
            unit = "days since 1970"
    if statistic == SHARES and len(lines) == 2:  # One share tells the other.
        names, lines = names[1:], lines[1:]
    return Curve(
        statistic=statistic,
        unit=unit,
        values=_cause_values(curves.values, prepared, cause),
        lines=dict(zip(map(str, names), _rounded(lines).tolist(), strict=True)),
    )


def _cause_values(values: np.ndarray, prepared: Preprocessed, cause: int) -> list[Any]:
    seen = statistics.present(prepared.data[:, cause])
    levels = np.unique(seen)
    if prepared.categorical[cause]:
        return _shown(prepared, cause, levels[values.astype(int)])
    numbers = _unstandardized(values, seen)
    if len(levels) <= MAX_LEVELS:
        nearest = levels[np.abs(levels[None] - numbers[:, None]).argmin(1)]
        if np.abs(nearest - numbers).max() < 1e-4 * np.ptp(levels):  # Levels, up to float32.
            return _shown(prepared, cause, nearest)
    return _shown(prepared, cause, _rounded(numbers))


def _shown(prepared: Preprocessed, column: int, numbers: np.ndarray) -> list[Any]:
    if labels := prepared.labels.get(prepared.names[column]):
        return [labels[round(code)] for code in numbers]
    if prepared.formats[column] is Format.DATE:
        step = "D" if np.ptp(numbers) > len(numbers) else "s"
        return pd.to_datetime(numbers, unit="D").round(step).astype(str).tolist()
    return [int(x) if x.is_integer() and abs(x) < 2**53 else x for x in numbers.tolist()]


def _unstandardized(values: np.ndarray, seen: np.ndarray) -> np.ndarray:
    return (seen / len(seen)).sum() + deviation(seen) * values.astype(float)


def deviation(values: np.ndarray) -> float:
    """The standard deviation, without squaring values that may be huge."""
    return float(np.ptp(values) / np.ptp(statistics.standardized(values)))


def _rounded(values: np.ndarray) -> np.ndarray:
    span = np.ptp(values) or np.abs(values).max() or 1
    places = _DIGITS - 1 - int(np.floor(np.log10(span)))
    # Python's rounding gives the shortest decimal at any magnitude, and NumPy's does not.
    return np.reshape([round(x, places) + 0.0 for x in values.ravel().tolist()], values.shape)
