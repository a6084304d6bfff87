"""An edge's curves in the table's units and labels."""

from typing import Any, TypedDict

import numpy as np
import pandas as pd

from qpejax.core.status import MAX_LEVELS
from qpejax.graphs.edge_curves import LEVELS, MEAN, QUANTILES, SHARES, Curves
from qpejax.tables import statistics
from qpejax.tables.preprocessing.draft import Format
from qpejax.tables.preprocessing.pipeline import Preprocessed

_DIGITS = 4  # Of a curve's range. A picture shows no more.

EdgeKey = tuple[str, str] | tuple[str, str, int]  # Cause and effect, and the lag if there is one.


class Curve(TypedDict):
    statistic: str  # "quantiles", "mean" or "shares".
    unit: str  # Empty if it is the effect's own.
    values: list[Any]  # Of the cause: numbers, or labels or dates as text.
    lines: dict[str, list[float]]  # By quantile level, by label of the effect, or "mean".


def in_table_units(curves: Curves, prepared: Preprocessed, cause: int, effect: int) -> Curve:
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
