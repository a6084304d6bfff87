"""`preprocess`: from any table to the arrays that the core takes, with notes on what was done."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from qpejax.core.status import MIN_ROWS
from qpejax.tables.notes import brief, listed
from qpejax.tables.preprocessing.cleaning import flaws, identities
from qpejax.tables.preprocessing.cleaning.copies import set_aside_copies
from qpejax.tables.preprocessing.cleaning.one_hot import join_indicators
from qpejax.tables.preprocessing.cleaning.strays import blank_strays
from qpejax.tables.preprocessing.conversion.declarations import declare
from qpejax.tables.preprocessing.conversion.variables import convert
from qpejax.tables.preprocessing.dependence.assessment import assess_rows
from qpejax.tables.preprocessing.dependence.clocks import find_clocks
from qpejax.tables.preprocessing.dependence.groups import set_aside_identifiers
from qpejax.tables.preprocessing.dependence.repeats import drop_repeats
from qpejax.tables.preprocessing.draft import Draft, Format, Identity
from qpejax.tables.reading.frames import as_columns, reading_notes
from qpejax.tables.statistics import is_grid


class Preprocessed(NamedTuple):
    """A table as arrays, in its own units and with its columns in their own order.

    Attributes:
        names: The d variables.
        data: NaN in a gap. A labelled column holds codes 0, 1, …, and a date days since 1970.
        observed: The cells that hold a value.
        intervened: The cells that an experiment set.
        categorical: The columns whose codes have no order.
        labels: For each labelled column, what its codes stand for.
        formats: How each column was written.
        groups: Codes 0, 1, … for the rows that must be resampled together, which are those of one
            subject or one stretch of a series. None if the rows are independent.
        inflation: By what factor dependent rows overstate the evidence on each link. At least 1.
        roots: The variables that nothing causes: time, a grid, and those set in every row.
        identities: Sets of variables of which one is worked out from the others.
        rows: How many rows gave a value. It exceeds n if some were mere repeats.
        dropped_rows: How many gave none.
        dropped_columns: The columns that are no variables, each with the reason.
        notes: All that the user should be told.
    """

    names: tuple[str, ...]
    data: Float[np.ndarray, "n d"]
    observed: Bool[np.ndarray, "n d"]
    intervened: Bool[np.ndarray, "n d"]
    categorical: Bool[np.ndarray, " d"]
    labels: dict[str, tuple[str, ...]]
    formats: tuple[Format, ...]
    groups: Int[np.ndarray, " n"] | None
    inflation: Float[np.ndarray, "d d"]
    roots: tuple[str, ...]
    identities: tuple[tuple[str, ...], ...]
    rows: int
    dropped_rows: int
    dropped_columns: dict[str, str]
    notes: list[str]


def preprocess(
    table: Any,
    *,
    group: Any = None,
    interventions: Mapping[Any, Any] | None = None,
    categorical: Iterable[Any] = (),
    keep: Iterable[str] = (),
) -> Preprocessed:
    """At least two variables, or a `ValueError` that says why not. It raises no warning.

    The arguments are those of `discover`. `keep` names columns that must stay variables even if
    they are one-hot, a copy or an identifier of groups.
    """
    columns = as_columns(table)
    total = len(next(iter(columns.values()), ()))
    if columns and total < MIN_ROWS:
        raise ValueError(f"too few rows: the table has {total}, and at least {MIN_ROWS} are needed")
    declared = declare(columns, group, interventions, categorical)
    named = frozenset({*keep, *declared.interventions, *declared.categorical})
    draft = Draft(
        np.arange(total), named, dropped=dict(declared.roles), explained=set(declared.roles)
    )
    convert(
        draft, {n: c for n, c in columns.items() if n not in declared.roles}, declared.categorical
    )
    flaws.set_aside_flawed(draft)
    flaws.require_two_columns(draft)
    clocks = find_clocks(draft)
    set_aside_identifiers(draft, clocks)
    blank_strays(draft, declared.interventions)
    flaws.set_aside_flawed(draft)
    join_indicators(draft)
    flaws.drop_empty_rows(draft, _measured(draft, clocks))
    rows = len(draft.rows)
    ties = _find_ties(draft, clocks)
    derived = {tie.names[-1] for tie in ties}
    drop_repeats(draft, [name for name in _measured(draft, clocks) if name not in derived])
    dependence = assess_rows(draft, clocks, declared)
    flaws.require_two_columns(draft)

    names = list(draft.variables)
    data, variables = draft.matrix(names), draft.variables.values()
    intervened = _intervened(draft, declared.interventions)
    always_set = (~np.isnan(data) & ~intervened).sum(0) < MIN_ROWS
    grids = [name for name in _measured(draft, clocks) if is_grid(draft.variables[name].values)]
    if grids:
        draft.notes.append(
            f"took {listed(grids)} for a setting that nothing causes: it moves in even steps"
        )
    dropped = {name: draft.dropped[name] for name in columns if name in draft.dropped}
    notes = [*reading_notes(table), *_reasons(draft, dropped), *draft.notes]
    return Preprocessed(
        names=tuple(names),
        data=data,
        observed=~np.isnan(data),
        intervened=intervened & ~always_set[None],
        categorical=np.array([each.format is Format.CATEGORY for each in variables]),
        labels={name: each.labels for name, each in draft.variables.items() if each.labels},
        formats=tuple(each.format for each in variables),
        groups=dependence.groups,
        inflation=dependence.inflation,
        roots=(*dependence.times, *grids, *(names[index] for index in np.flatnonzero(always_set))),
        identities=tuple(tie.names for tie in ties),
        rows=rows,
        dropped_rows=total - rows,
        dropped_columns=dropped,
        notes=notes + identities.describe(ties) + flaws.doubts(names, data),
    )


def _measured(draft: Draft, clocks: Iterable[str]) -> list[str]:
    return [name for name in draft.variables if name not in clocks]


def _find_ties(draft: Draft, clocks: Iterable[str]) -> list[Identity]:
    pairs = set_aside_copies(draft, _measured(draft, clocks))
    formulas = identities.find_identities(draft, _measured(draft, clocks))
    return pairs + [f for f in formulas if not any(set(p.names) <= set(f.names) for p in pairs)]


def _intervened(draft: Draft, interventions: dict[str, np.ndarray]) -> Bool[np.ndarray, "n d"]:
    for name in interventions:
        if name in draft.dropped:
            reason = draft.dropped[name]
            raise ValueError(f"`interventions` names {name!r}, which was set aside: {reason}")
    never = np.zeros(draft.rows.max() + 1, bool)
    return np.column_stack([interventions.get(name, never)[draft.rows] for name in draft.variables])


def _reasons(draft: Draft, dropped: dict[str, str]) -> list[str]:
    """Why columns were set aside. Reasons that open with the same three words share a note."""
    kinds: dict[tuple[str, ...], dict[str, str]] = {}
    for name, reason in dropped.items():
        if name not in draft.explained:
            kinds.setdefault(tuple(reason.split()[:3]), {})[name] = f"set aside {name!r}: {reason}"
    return [note for alike in kinds.values() for note in brief(alike)]
