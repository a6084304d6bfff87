"""Mend the ordinary mess in a table, and keep a record of what was done."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from qpejax.core.status import MIN_ROWS
from qpejax.tables.columns import Columns, listed
from qpejax.tables.mending.conversion import convert
from qpejax.tables.mending.strays import find_strays

_MOST_MISSING = 0.5
_FEW_VALUES = 10
_FEW_ROWS = 100
# Loose enough for a change of units that was rounded for display.
_COPY_CORRELATION = 0.99995
_CENTRAL_COPY_CORRELATION = 0.999
_IDENTIFIER = re.compile(r"(.*[ _.])?(id|index)|row|unnamed: \d+|", re.IGNORECASE)


class TableWarning(UserWarning):
    """`discover` mended the table, or doubts that the method suits it."""


class Mended(NamedTuple):
    names: tuple[str, ...]
    data: Float[np.ndarray, "n d"]
    dropped_rows: int
    dropped_columns: dict[str, str]
    notes: list[str]


def mend(columns: Columns, *, decimal_comma: bool = False) -> Mended:
    """Finite numbers in at least two columns that vary, or a `ValueError` that says why not."""
    rows = len(next(iter(columns.values()), ()))
    if columns and rows < MIN_ROWS:
        raise ValueError(f"too few rows: the table has {rows}, and at least {MIN_ROWS} are needed")
    numbers, dropped, notes = convert(columns, decimal_comma=decimal_comma)

    def set_aside(reasons: dict[str, str | None]) -> None:
        dropped.update({name: reason for name, reason in reasons.items() if reason})
        for name in dropped:
            numbers.pop(name, None)
        _require_two_columns(numbers, dropped)

    # Blank rows say nothing about how empty any one column is.
    occupied = int(np.any([np.isfinite(values) for values in numbers.values()], axis=0).sum())
    set_aside({name: _flaw(name, values, occupied) for name, values in numbers.items()})
    for name, values in numbers.items():
        if (strays := find_strays(values)).any():
            numbers[name] = np.where(strays, np.nan, values)
            notes.append(
                f"took {strays.sum():,} of the values in {name!r} as missing, such as "
                f"{values[strays][0]:g}: they lie far from all the others"
            )
    complete = _complete_rows(numbers)
    set_aside(
        {
            name: "it is constant in the complete rows"
            for name, values in numbers.items()
            if _is_constant(values[complete])
        }
    )
    set_aside(dict(_copies({name: values[complete] for name, values in numbers.items()})))
    complete = _complete_rows(numbers)

    dropped = {name: dropped[name] for name in columns if name in dropped}
    notes += [f"set aside {name!r}: {reason}" for name, reason in dropped.items()]
    lost = rows - int(complete.sum())
    if lost:
        notes.append(
            f"dropped {lost:,} of {rows:,} rows for missing or infinite values ({_gaps(numbers)})"
        )
    kept = {name: values[complete] for name, values in numbers.items()}
    notes += _doubts(kept, rows - lost)
    return Mended(tuple(kept), np.column_stack(list(kept.values())), lost, dropped, notes)


def _flaw(name: str, values: np.ndarray, rows: int) -> str | None:
    finite = values[np.isfinite(values)]
    if len(finite) == 0:
        return "it is empty"
    if len(finite) < (1 - _MOST_MISSING) * rows:
        return f"it is mostly empty, with values in {len(finite):,} of {rows:,} rows"
    if _is_constant(finite):
        return "it is constant"
    if (finite == finite.round()).all():
        steps = np.diff(finite)
        # A few gaps are what remains of a row number after filtering.
        counts_up = (steps > 0).all() and np.mean(steps == 1) > 0.9 or (steps == -1).all()
        if counts_up or _IDENTIFIER.fullmatch(name) and len(pd.unique(finite)) == len(finite):
            return "it numbers the rows"
    return None


def _is_constant(values: np.ndarray) -> bool:
    low, high = values.min() / 2, values.max() / 2
    return bool(high - low <= 16 * np.finfo(np.float64).eps * max(abs(low), abs(high)))


def _require_two_columns(numbers: dict[str, np.ndarray], dropped: dict[str, str]) -> None:
    if len(numbers) < 2:
        left = f"only {listed(numbers)} is left" if numbers else "there are none"
        reasons = "".join(f"; set aside {n!r}: {why}" for n, why in list(dropped.items())[:6])
        raise ValueError(f"too few usable columns: two are needed, and {left}{reasons}")


def _complete_rows(numbers: dict[str, np.ndarray]) -> np.ndarray:
    complete = np.all([np.isfinite(values) for values in numbers.values()], axis=0)
    if complete.sum() < MIN_ROWS:
        raise ValueError(
            f"too few rows: {complete.sum()} of {len(complete):,} are complete, and at least "
            f"{MIN_ROWS} are needed; leave out the columns with most gaps ({_gaps(numbers)})"
        )
    return complete


def _gaps(numbers: dict[str, np.ndarray], most: int = 5) -> str:
    counts = {name: int((~np.isfinite(values)).sum()) for name, values in numbers.items()}
    worst = sorted((name for name in counts if counts[name]), key=lambda name: -counts[name])
    shown = ", ".join(f"{counts[name]:,} in {name!r}" for name in worst[:most])
    return shown + ", and others" * (len(worst) > most)


def _direction(values: np.ndarray) -> np.ndarray:
    """Centred and of length 1, so that a product of two is their correlation."""
    scaled = values / np.abs(values).max()
    centred = scaled - scaled.mean()
    return centred / np.linalg.norm(centred)


def _copies(numbers: dict[str, np.ndarray]) -> Iterator[tuple[str, str]]:
    names = list(numbers)
    directions = np.stack([_direction(values) for values in numbers.values()])
    alike = np.tril(np.abs(directions @ directions.T) > _COPY_CORRELATION, -1)
    copied: set[int] = set()
    for later, earlier in np.argwhere(alike).tolist():
        if not {later, earlier} & copied and _agree_centrally(*directions[[earlier, later]]):
            copied.add(later)
            yield names[later], f"it is a copy of {names[earlier]!r}, perhaps in other units"


def _agree_centrally(first: np.ndarray, second: np.ndarray) -> bool:
    """One huge outlier in a shared row makes any two columns correlate, so look without it."""
    low, high = np.quantile(first, [0.05, 0.95], method="nearest")
    central = (first >= low) & (first <= high)
    first, second = first[central], second[central]
    if _is_constant(first) or _is_constant(second):
        return _is_constant(first) and _is_constant(second)
    return bool(abs(_direction(first) @ _direction(second)) > _CENTRAL_COPY_CORRELATION)


def _doubts(numbers: dict[str, np.ndarray], rows: int) -> list[str]:
    distinct = {name: len(pd.unique(values)) for name, values in numbers.items()}
    doubts = [
        f"{name!r} has only {count} distinct values, but the method assumes continuous data"
        for name, count in distinct.items()
        if count <= min(_FEW_VALUES, rows // 2)
    ]
    if rows < _FEW_ROWS:
        doubts.append(f"only {rows} rows count, and the method needs hundreds to be reliable")
    return doubts
