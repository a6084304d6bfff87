"""Combine grouping and serial dependence into one variance inflation for each link."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from qpejax.tables import statistics
from qpejax.tables.notes import Note, NoteKind, Reason
from qpejax.tables.preprocessing.conversion.declarations import Declarations
from qpejax.tables.preprocessing.dependence import groups
from qpejax.tables.preprocessing.dependence.series import (
    NOTABLE_INFLATION,
    serial_inflation,
    time_blocks,
)
from qpejax.tables.preprocessing.dependence.sorting import find_sort
from qpejax.tables.preprocessing.dependence.time_columns import drifting
from qpejax.tables.preprocessing.draft import Draft

_SPENT_ROWS = 3  # Fisher's z has variance 1 / (n − 3).
_LEAST_EFFECTIVE_ROWS = 0.1  # Keeps the inflation finite when no more than those 3 are left.
_SAMPLED_ROWS = 20_000  # Bounds the time that the test for a trend takes.


class Dependence(NamedTuple):
    """`Preprocessed` describes the first two fields. `times` are the columns kept as time."""

    inflation: Float[np.ndarray, "d d"]
    groups: Int[np.ndarray, " n"] | None
    times: tuple[str, ...]
    by: str | None = None  # The column that marks the groups.


class _Finding(NamedTuple):
    inflation: Float[np.ndarray, "d d"]
    groups: Int[np.ndarray, " n"]
    by: str | None  # The column that marks the groups. None for a series.


def assess_rows(
    draft: Draft,
    times: dict[str, Reason | None],
    declared: Declarations,
    deseasoned: dict[str, np.ndarray],
) -> Dependence:
    """Keep or set aside each time column, and estimate the inflation from groups and series.

    The search allows for rhythms itself, so a series is judged by its `deseasoned` values.
    """
    times = {name: reason for name, reason in times.items() if name in draft.variables}
    orders = {name: _order_by(draft.variables[name].values) for name in times}
    experiments = np.array([flags[draft.rows] for flags in declared.interventions.values()], float)
    experiments = experiments.reshape(-1, len(draft.rows)).T
    drifts = _keep_or_set_aside(draft, times, orders, experiments)
    names = list(draft.variables)
    if len(names) < 2:
        return Dependence(np.ones((1, 1)), None, ())
    grouped = _in_groups(draft, declared, drifts)
    sequences = [np.arange(len(draft.rows))]
    sequences += [order for order in orders.values() if not statistics.is_sorted(order)]
    if orders:
        by_time = next(iter(orders.values()))
        panels = [each.values for each in draft.variables.values() if each.many_levels]
        for codes in panels + ([grouped.groups] if grouped else []):
            sequences.append(by_time[np.argsort(codes[by_time], kind="stable")])
    data = np.column_stack([deseasoned.get(n, draft.variables[n].values) for n in names])
    serial = None
    if times or not draft.in_runs:
        serial = _in_series(draft, np.hstack([data, experiments]), sequences, drifts)
    inflation = np.ones((len(names),) * 2)
    findings = [finding for finding in (grouped, serial) if finding]
    for finding in findings:
        # Groups that lie side by side look like a series too, which needs no second note.
        if finding.inflation.max() > NOTABLE_INFLATION * inflation.max() or finding is findings[0]:
            draft.notes += _notes_on(finding, names)
        inflation = np.maximum(inflation, finding.inflation)
    # The effective sample size loses 3 rows to fitting, which matters when it is small.
    rows = len(draft.rows)
    effective = np.maximum(rows / inflation - _SPENT_ROWS, _LEAST_EFFECTIVE_ROWS)
    inflation = (rows - _SPENT_ROWS) / effective
    if not findings:
        return Dependence(inflation, None, tuple(drifts))
    return Dependence(inflation, findings[0].groups, tuple(drifts), findings[0].by)


def _order_by(time: np.ndarray) -> np.ndarray:
    if statistics.is_sorted(time):
        return np.arange(len(time))
    # Rows of one date are shuffled, since the file may have sorted them by something else.
    return np.lexsort((np.random.default_rng(0).random(len(time)), time))


def _keep_or_set_aside(
    draft: Draft,
    times: dict[str, Reason | None],
    orders: dict[str, np.ndarray],
    experiments: np.ndarray,
) -> dict[str, list[str]]:
    """Return the time columns along which others drift, each with those that do."""
    measured = [name for name in draft.variables if name not in times]
    drifts: dict[str, list[str]] = {}
    for name in sorted(times, key=lambda name: name not in draft.keep):
        reason, moving, keys = times[name], [], []
        if twins := [time for time in drifts if _are_same_time(draft.matrix([time, name]))]:
            if reason or name not in draft.keep:
                draft.set_aside(name, Reason.COPY, source=twins[0], how="")
            continue
        if measured:
            rows = statistics.thinned(orders[name], _SAMPLED_ROWS)
            data = draft.matrix(measured)[rows]
            sort = find_sort(np.hstack([data, experiments[rows]]))
            moments = statistics.distinct(draft.variables[name].values[rows])
            flags = drifting(statistics.standardized_ranks(data), sort, moments)
            moving = [column for column, flag in zip(measured, flags, strict=True) if flag]
            keys = [measured[key] for key in sort.keys if key < len(measured)]
        if moving:
            drifts[name] = moving
            draft.notes.append(Note(NoteKind.KEPT_AS_TIME, name, drifting=moving))
        elif reason and keys:
            draft.set_aside(name, Reason.SORTED_ROW_NUMBER, keys=keys)
        elif reason:
            draft.set_aside(name, reason)
    return drifts


def _are_same_time(pair: np.ndarray) -> bool:
    return abs(statistics.correlation(*statistics.standardized_ranks(pair).T)) > 0.99


def _in_groups(
    draft: Draft, declared: Declarations, drifts: dict[str, list[str]]
) -> _Finding | None:
    """The declared grouping, or else the one with the largest design effect, if it is notable."""
    names = list(draft.variables)
    if declared.group_codes is not None:
        candidates = {str(declared.group): declared.group_codes[draft.rows]}
    else:
        candidates = {name: codes[draft.rows] for name, codes in draft.identifiers.items()}
        measured = [] if draft.counted else [name for name in names if name not in drifts]
        for name in groups.unnamed_groupings(draft, measured):
            candidates[name] = pd.factorize(draft.variables[name].values)[0]
        # The search itself adjusts for a category, and so for any groups that it determines.
        for cause in (each.values for each in draft.variables.values() if each.many_levels):
            candidates = {n: c for n, c in candidates.items() if not groups.is_nested(cause, c)}
    if not candidates:
        return None
    ranks, findings = statistics.standardized_ranks(draft.matrix(names)), []
    for name, labels in candidates.items():
        codes, unexplained = groups.with_singletons(labels), ranks
        if name in names:  # A smooth effect of the variable is no dependence among rows.
            own = ranks[:, [names.index(name)]]
            smooth = statistics.residuals(statistics.cubic(own), ranks)
            unexplained = statistics.standardized(np.where(np.array(names) == name, own, smooth))
        inflation = groups.design_effect(unexplained, codes)
        np.fill_diagonal(inflation, 1)
        findings.append(_Finding(inflation, codes, name))
    strongest = max(findings, key=lambda finding: finding.inflation.sum())
    return strongest if declared.group or strongest.inflation.max() > NOTABLE_INFLATION else None


def _in_series(
    draft: Draft, data: np.ndarray, sequences: list[np.ndarray], drifts: dict[str, list[str]]
) -> _Finding | None:
    """Serial dependence under any of the row orders in `sequences`, if it is notable."""
    names, count = list(draft.variables), len(draft.variables)
    moves = np.zeros((data.shape[1],) * 2, bool)
    for time, moving in drifts.items():
        moves[names.index(time), [names.index(name) for name in moving]] = True
    many = [index for index, name in enumerate(names) if draft.variables[name].many_levels]
    factors = [
        serial_inflation(_adjusted(data, order, many), order, moves)[:count, :count]
        for order in sequences
    ]
    inflation = np.max(factors, axis=0)
    # The codes of a category have no autocorrelation to go by, so it takes each column's worst.
    inflation[many], inflation[:, many] = inflation.max(0), inflation.max(0)[:, None]
    if inflation.max() <= NOTABLE_INFLATION:
        return None
    order = sequences[int(np.argmax([factor.sum() for factor in factors]))]
    return _Finding(inflation, time_blocks(np.argsort(order)), None)


def _adjusted(data: np.ndarray, order: np.ndarray, many: list[int]) -> np.ndarray:
    return groups.within_blocks(data[order], many)[np.argsort(order)] if many else data


def _notes_on(finding: _Finding, names: list[str]) -> list[Note]:
    worst = finding.inflation.max(0)
    affected = [
        name for name, factor in zip(names, worst, strict=True) if factor > NOTABLE_INFLATION
    ]
    if not affected:
        return []
    effective = len(finding.groups) / worst.max()
    if finding.by is None:
        return [Note(NoteKind.SERIAL_ROWS, *affected, effective=effective)]
    count = finding.groups.max() + 1
    return [
        Note(NoteKind.GROUPED_ROWS, *affected, effective=effective, groups=count, by=finding.by)
    ]
