"""Columns and rows that hold too little to be of use."""

import numpy as np

from qpejax.core.status import MIN_ROWS
from qpejax.tables.notes import listed
from qpejax.tables.preprocessing.draft import Draft
from qpejax.tables.statistics import is_constant, present

_MOST_MISSING = 0.5
_FEW_ROWS = 100


def set_aside_flawed(draft: Draft) -> None:
    # Blank rows say nothing about how empty any one column is.
    occupied = int((~np.isnan(draft.matrix(list(draft.variables)))).any(1).sum())
    least = np.clip((1 - _MOST_MISSING) * occupied, min(MIN_ROWS, occupied), _FEW_ROWS)
    for name, variable in list(draft.variables.items()):
        values = present(variable.values)
        if len(values) == 0:
            draft.set_aside(name, "it is empty")
        elif len(values) < least:
            count = f"{len(values):,} of {occupied:,} rows"
            draft.set_aside(name, f"it is mostly empty, with values in {count}")
        elif is_constant(values):
            draft.set_aside(name, "it is constant")


def drop_empty_rows(draft: Draft, measured: list[str]) -> None:
    require_two_columns(draft)
    filled = (~np.isnan(draft.matrix(measured or list(draft.variables)))).any(1)
    if filled.sum() < MIN_ROWS:
        raise ValueError(
            f"too few rows: {filled.sum()} hold a value, and at least {MIN_ROWS} are needed"
        )
    if not filled.all():
        draft.notes.append(f"dropped {(~filled).sum():,} of {len(filled):,} rows, which are empty")
        draft.keep_rows(filled)


def require_two_columns(draft: Draft) -> None:
    if len(draft.variables) < 2:
        left = f"only {listed(draft.variables)} is left" if draft.variables else "there are none"
        reasons = "".join(f"; set aside {n!r}: {why}" for n, why in list(draft.dropped.items())[:6])
        raise ValueError(f"too few usable columns: two are needed, and {left}{reasons}")


def doubts(names: list[str], data: np.ndarray) -> list[str]:
    notes, gaps = [], np.isnan(data)
    if gaps.any():
        worst = [names[index] for index in np.argsort(-gaps.sum(0)) if gaps[:, index].any()]
        notes.append(
            f"{gaps.any(1).sum():,} of {len(data):,} rows have missing or infinite values, in "
            f"{listed(worst, 5)}; their other values are used"
        )
    shared = (~gaps).T.astype(np.float32) @ (~gaps).astype(np.float32) if gaps.any() else len(data)
    if len(apart := np.argwhere(np.triu(np.atleast_2d(shared) < MIN_ROWS, 1))):
        first, second = (names[index] for index in apart[0])
        notes.append(
            f"some columns, such as {first!r} and {second!r}, are hardly ever measured together, "
            "so a link between them cannot show"
        )
    if len(data) < _FEW_ROWS:
        notes.append(f"only {len(data)} rows count, and the method needs hundreds to be reliable")
    return notes
