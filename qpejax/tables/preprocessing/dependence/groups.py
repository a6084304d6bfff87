"""Rows that belong together, such as one patient's visits."""

import re
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd
from jaxtyping import Float

from qpejax.core.inflation import variance_inflation
from qpejax.core.status import MAX_LEVELS
from qpejax.tables import statistics
from qpejax.tables.notes import Reason
from qpejax.tables.preprocessing.conversion import categories
from qpejax.tables.preprocessing.draft import Draft, Format

_IDENTIFIER = re.compile(r"(?i:(.*[ _.])?id)|.*[a-z](ID|Id)")
_ROW_LABEL = re.compile(r"(.*[ _.])?index|row|unnamed: \d+|__index_level_\d+__|", re.IGNORECASE)
_SUBJECT = re.compile(r"subject|patient|participant|person|family|household|cluster", re.IGNORECASE)
_STANDARD_ERRORS = 4  # Strict, since every column is tested and large groups magnify an error.
_NEARLY_ALL = 0.98  # A column may follow a join's key in all but a few mistyped rows.
_SCREENED_ROWS = 20_000  # Bounds the time that the screening takes.


def set_aside_identifiers(draft: Draft, times: Collection[str]) -> None:
    """Whole numbers under a name such as `id` are labels, and their size means nothing."""
    for name, variable in list(draft.variables.items()):
        is_label = _IDENTIFIER.fullmatch(name)
        if not (is_label or _ROW_LABEL.fullmatch(name) or _SUBJECT.fullmatch(name)):
            continue
        values = statistics.present(variable.values)
        if (
            name in times
            or variable.format is not Format.NUMBER
            or (values != values.round()).any()
        ):
            continue
        count = statistics.distinct(values)
        if count == len(values):
            if name not in draft.keep or is_label or _ROW_LABEL.fullmatch(name):
                draft.set_aside(name, Reason.ROW_NUMBER)
        elif count > MAX_LEVELS and name not in draft.keep and not _ROW_LABEL.fullmatch(name):
            draft.identifiers[name] = pd.factorize(variable.values)[0]
            draft.set_aside(name, Reason.IDENTIFIER, count=count)
        elif is_label:
            levels = categories.find_levels(pd.Series(variable.values))
            draft.variables[name] = categories.as_category(levels) or variable


def set_aside_row_labels(draft: Draft, source: np.ndarray) -> None:
    """Columns that name the rows of a frequency table. `source` is that row for each unit."""
    rows, first = np.unique(source, return_index=True)
    for name, codes in list(draft.identifiers.items()):
        if len(np.unique(codes[first])) == len(rows):
            del draft.identifiers[name]
    for name, variable in list(draft.variables.items()):
        values = variable.values[first]
        if name in draft.keep or statistics.distinct(values) < len(rows):
            continue
        named = _IDENTIFIER.fullmatch(name) or _ROW_LABEL.fullmatch(name)
        if named or variable.format is Format.CATEGORY or np.ptp(values - rows) == 0:
            draft.set_aside(name, Reason.ROW_NUMBER)


def is_nested(inner: np.ndarray, outer: np.ndarray) -> bool:
    """Whether rows that agree in `inner` also agree in `outer`."""
    return bool(pd.Series(outer).groupby(inner).nunique().max() <= 1)


def within_blocks(data: Float[np.ndarray, "n d"], columns: list[int]) -> Float[np.ndarray, "n d"]:
    """Subtract the level means of each of these categories whose levels lie in blocks of rows.

    Neighbours are then alike through a cause that the search sees, which is no series.
    """
    for column in columns:
        codes = pd.factorize(data[:, column], use_na_sentinel=False)[0]
        if 2 * np.count_nonzero(np.diff(codes)) < len(codes):
            data = statistics.within(data, codes)
    return data


def with_singletons(codes: np.ndarray) -> np.ndarray:
    """Codes 0, 1, …, in which each row that was in no group has its own."""
    return pd.factorize(np.where(codes < 0, -1 - np.arange(len(codes)), codes))[0]


def unnamed_groupings(draft: Draft, names: list[str]) -> Iterator[str]:
    """Variables that act as identifiers, whatever their names.

    These are consecutive numbers that are all as common, as in a balanced design, and values
    that fix another column's, as the key of a join does.
    """
    sample = draft.matrix(names)[:_SCREENED_ROWS]
    counts = [statistics.distinct(column) for column in sample.T]
    repeated = [j for j, count in enumerate(counts) if MAX_LEVELS < count <= len(sample) / 2]
    for j in repeated:
        levels, sizes = np.unique(
            statistics.present(draft.variables[names[j]].values), return_counts=True
        )
        balanced = (np.diff(levels) == 1).all() and np.ptp(sizes) <= 1
        order = np.argsort(sample[:, j])
        same = np.diff(sample[order, j]) == 0
        # One common value, such as 0, says nothing about the others.
        same &= sample[order[1:], j] != levels[sizes.argmax()]
        follows = (np.diff(sample[:, repeated][order], axis=0)[same] == 0).sum(0)
        if balanced or (follows > max(_NEARLY_ALL * same.sum(), len(sample) / 4)).sum() > 1:
            yield names[j]


def design_effect(ranks: Float[np.ndarray, "n d"], codes: np.ndarray) -> Float[np.ndarray, "d d"]:
    """1 + (m − 1)·ρᵢ·ρⱼ, for intraclass correlations ρ and a size-weighted mean group size m."""
    sizes = np.bincount(codes)
    pairs = np.sum(sizes * (sizes - 1.0))
    if pairs == 0:
        return np.ones((ranks.shape[1],) * 2)
    sums = statistics.group_means(ranks, codes) * sizes[:, None]
    # Centring takes one degree of freedom from the sum of squares.
    restored = len(sizes) / max(len(sizes) - 1, 1)
    within = np.clip((restored * (sums**2).sum(0) - (ranks**2).sum(0)) / pairs, 0, 1)
    within[within < _STANDARD_ERRORS * np.sqrt(2 / pairs)] = 0
    return variance_inflation(pairs / len(codes), within[None], within[None])
