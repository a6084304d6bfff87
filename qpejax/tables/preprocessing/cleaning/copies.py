"""Find columns that are a function of one other column: copies, and coarser versions."""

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
_CENTRAL_COPY_CORRELATION = 0.999  # Looser, since rounding weighs more within a narrower range.
_LEAST_ROWS_FOR_RANKS = 30  # Fewer rows can be in the same order by chance.
# Screening on a sample only saves time, so its limits are generous. A pair that correlates by
# more than the first may be binned, and by more than the second may be a copy.
_RELATED, _NEARLY_ALIKE = 0.5, 0.97
_SCREENED_ROWS = 3000
_WIDEST_CUT = 0.1  # In standard deviations. A wider gap between bins suggests a strong effect.


def set_aside_copies(draft: Draft, names: list[str]) -> list[Identity]:
    """Set aside the later of two copies, and return the deterministic pairs that stay."""
    identities = []
    for earlier, later in _candidates(draft, names):
        if earlier in draft.dropped or later in draft.dropped:
            continue
        formats = {draft.variables[name].format for name in (earlier, later)}
        # A measurement of each site, such as its size, says more than the site's label does.
        if len(formats) > 1 and any(draft.variables[name].many_levels for name in (earlier, later)):
            continue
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
        elif how := _nonlinear_copy(pair, labelled=Format.CATEGORY in formats):
            unnamed = [name for name in (earlier, later) if name not in draft.keep]
            # Row numbers given after a sort copy the sort key's ranks. The key is the one to keep.
            unnamed.sort(key=lambda name: statistics.is_grid(draft.variables[name].values))
            if unnamed:
                source = earlier if unnamed[-1] == later else later
                draft.set_aside(unnamed[-1], Reason.COPY, source=source, how=f" {how}")
            else:
                identities.append(Identity((earlier, later), "being copies"))
        else:
            identities += _coarser(draft, pair, earlier, later)
    return [each for each in identities if draft.variables.keys() >= set(each.names)]


def _candidates(draft: Draft, names: list[str]) -> Iterator[tuple[str, str]]:
    """Pairs that a sample of the rows does not rule out."""
    sample = statistics.thinned(draft.matrix(names), _SCREENED_ROWS)
    similarity = np.maximum(
        _correlations(standardized_ranks(sample), sample),
        _correlations(statistics.standardized(sample), sample),
    )
    counts = [distinct(column) for column in sample.T]
    labelled = [draft.variables[name].format is Format.CATEGORY for name in names]
    for i, j in itertools.combinations(range(len(names)), 2):
        coarse, fine = sorted((i, j), key=counts.__getitem__)
        related = similarity[i, j] > _RELATED or labelled[i] or labelled[j]
        if similarity[i, j] > _NEARLY_ALIKE:
            yield names[i], names[j]
        elif related and counts[coarse] < len(sample):
            pair = sample[:, [fine, coarse]]
            source, derived = pair[~np.isnan(pair).any(1)].T
            if (_determines if counts[fine] <= MAX_LEVELS else _is_binned)(source, derived):
                yield names[i], names[j]


def _correlations(standard: np.ndarray, data: np.ndarray) -> np.ndarray:
    """The absolute correlation of each two columns, in the rows where both have a value."""
    seen = (~np.isnan(data)).astype(float)
    rows, sums = np.maximum(seen.T @ seen, 1), standard.T @ seen
    spread = np.maximum((standard**2).T @ seen - sums**2 / rows, 1e-9)
    return np.abs(standard.T @ standard - sums * sums.T / rows) / np.sqrt(spread * spread.T)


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


def _nonlinear_copy(pair: np.ndarray, *, labelled: bool) -> str | None:
    """How the columns are copies, if by relabelling or by a monotone function."""
    # Each pairing counts once, so that shared zeros do not pass for agreement.
    pairings = pd.DataFrame(pair).drop_duplicates().to_numpy()
    if labelled:
        one_to_one = all(distinct(column) == len(pairings) for column in pair.T)
        return "under other labels" if one_to_one else None
    agreement = abs(correlation(*standardized_ranks(pairings).T))
    coarse, fine = sorted(pair.T, key=distinct)
    rounded = agreement > _CENTRAL_COPY_CORRELATION and _is_binned(fine, coarse)
    if not (agreement > _COPY_CORRELATION or rounded):
        return None
    running_totals = is_sorted(fine) and is_sorted(coarse) and not statistics.in_step(fine, coarse)
    return None if running_totals else "on another scale"


def _coarser(draft: Draft, pair: np.ndarray, *names: str) -> list[Identity]:
    """An identity if one column is the other binned, clipped, or merged into broader classes."""
    coarse, fine = sorted((0, 1), key=lambda place: distinct(pair[:, place]))
    source, derived = pair[:, fine], pair[:, coarse]
    if draft.variables[names[fine]].format is Format.CATEGORY:
        tied = _determines(source, derived)
    else:
        coarser = distinct(derived) < distinct(source)
        tied = coarser and _is_binned(source, derived) and _bins_adjoin(source, derived)
    relation = "one being a coarser form of the other"
    return [Identity((names[fine], names[coarse]), relation)] if tied else []


def _determines(source: np.ndarray, derived: np.ndarray) -> bool:
    """Whether rows that agree in `source` also agree in `derived`."""
    order = np.argsort(source)
    return not np.diff(derived[order])[np.diff(source[order]) == 0].any()


def _is_binned(source: np.ndarray, derived: np.ndarray) -> bool:
    """Whether each value of `derived` covers one interval of `source`."""
    along = derived[np.argsort(source)]
    runs = np.count_nonzero(np.diff(along)) + 1
    levels = distinct(derived)
    return (
        runs == levels
        and (levels <= MAX_LEVELS or is_sorted(along))
        and _determines(source, derived)
    )


def _bins_adjoin(source: np.ndarray, derived: np.ndarray) -> bool:
    """Whether `source` runs on across the bins' edges, as it does when it was cut into them."""
    order = np.argsort(source)
    steps = np.diff(statistics.standardized(source)[order])
    widest = max(_WIDEST_CUT, 1.5 * np.median(steps[steps > 0]))
    return bool(np.median(steps[np.diff(derived[order]) != 0]) <= widest)
