"""Find columns that one other column settles: copies, and coarser versions."""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from qpejax.core.status import MAX_LEVELS, MIN_ROWS
from qpejax.tables import statistics
from qpejax.tables.notes import Reason
from qpejax.tables.preprocessing.draft import Draft, Format, Identity
from qpejax.tables.statistics import (
    correlation,
    distinct,
    is_constant,
    is_sorted,
    standardized_ranks,
)

# Loose enough for a change of units that was rounded for display.
_COPY_CORRELATION = 0.99995
_CENTRAL_COPY_CORRELATION = 0.999
_LEAST_ROWS_FOR_RANKS = 30  # Fewer rows can be in the same order by chance.
_WORTH_A_LOOK = 0.5
_NEARLY_ALIKE = 0.97
_SCREENED_ROWS = 3000
_WIDEST_CUT = 0.1  # In standard deviations. A wider gap between bands is an effect, not a cut.


def set_aside_copies(draft: Draft, names: list[str]) -> list[Identity]:
    """Set aside the later of two copies, and return the pairs that stay although they are tied."""
    ties = []
    for earlier, later in _candidates(draft, names):
        if earlier in draft.dropped or later in draft.dropped:
            continue
        formats = {draft.variables[name].format for name in (earlier, later)}
        pair = draft.matrix([earlier, later])
        pair = pair[~np.isnan(pair).any(1)]
        if len(pair) < MIN_ROWS or any(map(is_constant, pair.T)):
            continue
        if formats <= {Format.NUMBER, Format.TRUTH} and _is_linear(*pair.T):
            only_later_named = later in draft.keep and earlier not in draft.keep
            source, copy = (later, earlier) if only_later_named else (earlier, later)
            draft.set_aside(copy, Reason.COPY, source=source, how=", perhaps in other units")
        elif len(pair) < _LEAST_ROWS_FOR_RANKS:
            continue
        elif how := _kind_of_copy(pair, labelled=Format.CATEGORY in formats):
            spare = [name for name in (earlier, later) if name not in draft.keep]
            # Of a column and the numbering that followed a sort by it, the numbering goes.
            spare.sort(key=lambda name: statistics.is_grid(draft.variables[name].values))
            if spare:
                source = earlier if spare[-1] == later else later
                draft.set_aside(spare[-1], Reason.COPY, source=source, how=f" {how}")
            else:
                ties.append(Identity((earlier, later), "being copies"))
        else:
            ties += _coarser(draft, pair, earlier, later)
    return [tie for tie in ties if draft.variables.keys() >= set(tie.names)]


def _candidates(draft: Draft, names: list[str]) -> Iterator[tuple[str, str]]:
    """Pairs that a sample of the rows does not rule out."""
    sample = statistics.thinned(draft.matrix(names), _SCREENED_ROWS)
    likeness = np.maximum(
        _likeness(standardized_ranks(sample), sample),
        _likeness(statistics.standardized(sample), sample),
    )
    counts = [distinct(column) for column in sample.T]
    labelled = [draft.variables[name].format is Format.CATEGORY for name in names]
    for i, j in itertools.combinations(range(len(names)), 2):
        coarse, fine = sorted((i, j), key=counts.__getitem__)
        worth_a_look = likeness[i, j] > _WORTH_A_LOOK or labelled[i] or labelled[j]
        if likeness[i, j] > _NEARLY_ALIKE:
            yield names[i], names[j]
        elif worth_a_look and counts[coarse] < len(sample):
            pair = sample[:, [fine, coarse]]
            source, derived = pair[~np.isnan(pair).any(1)].T
            if (_settles if counts[fine] <= MAX_LEVELS else _in_bands)(source, derived):
                yield names[i], names[j]


def _likeness(scores: np.ndarray, data: np.ndarray) -> np.ndarray:
    """The size of each two columns' correlation, in the rows that they share."""
    seen = (~np.isnan(data)).astype(float)
    rows, sums = np.maximum(seen.T @ seen, 1), scores.T @ seen
    spread = np.maximum((scores**2).T @ seen - sums**2 / rows, 1e-9)
    return np.abs(scores.T @ scores - sums * sums.T / rows) / np.sqrt(spread * spread.T)


def _is_linear(first: np.ndarray, second: np.ndarray) -> bool:
    if abs(correlation(first, second)) <= _COPY_CORRELATION:
        return False
    # One huge outlier in a shared row makes any two columns correlate, so look without it.
    low, high = np.quantile(first, [0.05, 0.95], method="nearest")
    central = (first >= low) & (first <= high)
    first, second = first[central], second[central]
    if is_constant(first) or is_constant(second):
        return is_constant(first) and is_constant(second)
    return abs(correlation(first, second)) > _CENTRAL_COPY_CORRELATION


def _kind_of_copy(pair: np.ndarray, *, labelled: bool) -> str | None:
    # Each pairing counts once, so that shared zeros do not pass for agreement.
    pairings = pd.DataFrame(pair).drop_duplicates().to_numpy()
    if labelled:
        one_to_one = all(distinct(column) == len(pairings) for column in pair.T)
        return "under other labels" if one_to_one else None
    agreement = abs(correlation(*standardized_ranks(pairings).T))
    coarse, fine = sorted(pair.T, key=distinct)
    rounded = agreement > _CENTRAL_COPY_CORRELATION and _in_bands(fine, coarse)
    if not (agreement > _COPY_CORRELATION or rounded):
        return None
    running_totals = is_sorted(fine) and is_sorted(coarse) and not statistics.in_step(fine, coarse)
    return None if running_totals else "on another scale"


def _coarser(draft: Draft, pair: np.ndarray, *names: str) -> list[Identity]:
    """Bands of a number, a clipped number, or broader classes."""
    coarse, fine = sorted((0, 1), key=lambda place: distinct(pair[:, place]))
    source, derived = pair[:, fine], pair[:, coarse]
    if draft.variables[names[fine]].format is Format.CATEGORY:
        tied = _settles(source, derived)
    else:
        coarser = distinct(derived) < distinct(source)
        tied = coarser and _in_bands(source, derived) and _is_cut(source, derived)
    relation = "one being a coarser form of the other"
    return [Identity((names[fine], names[coarse]), relation)] if tied else []


def _settles(source: np.ndarray, derived: np.ndarray) -> bool:
    order = np.argsort(source)
    return not np.diff(derived[order])[np.diff(source[order]) == 0].any()


def _in_bands(source: np.ndarray, derived: np.ndarray) -> bool:
    """Whether each value of `derived` has one stretch of `source` to itself."""
    along = derived[np.argsort(source)]
    runs = np.count_nonzero(np.diff(along)) + 1
    levels = distinct(derived)
    return (
        runs == levels and (levels <= MAX_LEVELS or is_sorted(along)) and _settles(source, derived)
    )


def _is_cut(source: np.ndarray, derived: np.ndarray) -> bool:
    order = np.argsort(source)
    steps = np.diff(statistics.standardized(source)[order])
    widest = max(_WIDEST_CUT, 1.5 * np.median(steps[steps > 0]))
    return bool(np.median(steps[np.diff(derived[order]) != 0]) <= widest)
