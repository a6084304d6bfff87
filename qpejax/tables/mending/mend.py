"""`mend`: from any table to the arrays that the core takes, with a record of what was done."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from qpejax.core.status import MIN_ROWS
from qpejax.tables.columns import as_columns, reading_notes
from qpejax.tables.dependence.assessment import assess_rows
from qpejax.tables.dependence.clocks import find_clocks
from qpejax.tables.dependence.groups import set_aside_identifiers
from qpejax.tables.dependence.repeats import drop_repeats
from qpejax.tables.mending import identities
from qpejax.tables.mending.conversion import convert
from qpejax.tables.mending.copies import set_aside_copies
from qpejax.tables.mending.declarations import declare
from qpejax.tables.mending.draft import Draft, Kind
from qpejax.tables.mending.one_hot import join_indicators
from qpejax.tables.mending.strays import blank_strays
from qpejax.tables.notes import brief, listed
from qpejax.tables.statistics import is_constant, present

_MOST_MISSING = 0.5
_FEW_ROWS = 100


class Mended(NamedTuple):
    """A table as arrays, in its own units and with its columns in their own order.

    Attributes:
        names: The d variables.
        data: NaN in a gap. A labelled column holds codes 0, 1, …, and a date days since 1970.
        observed: The cells that hold a value.
        intervened: The cells that an experiment set.
        categorical: The columns whose codes have no order.
        labels: For each labelled column, what its codes stand for.
        kinds: What each column holds.
        groups: Codes 0, 1, … for the rows that must be resampled together, which are those of one
            subject or one stretch of a series. None if the rows are independent.
        inflation: By what factor dependent rows overstate the evidence on each link. At least 1.
        roots: The variables that nothing causes: time, and those that were set in every row.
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
    kinds: tuple[Kind, ...]
    groups: Int[np.ndarray, " n"] | None
    inflation: Float[np.ndarray, "d d"]
    roots: tuple[str, ...]
    identities: tuple[tuple[str, ...], ...]
    rows: int
    dropped_rows: int
    dropped_columns: dict[str, str]
    notes: list[str]


def mend(
    table: Any,
    *,
    group: Any = None,
    interventions: Mapping[Any, Any] | None = None,
    categorical: Iterable[Any] = (),
    keep: Iterable[str] = (),
) -> Mended:
    """At least two variables, or a `ValueError` that says why not. It raises no warning.

    The arguments are those of `discover`. `keep` names columns that must stay variables even if
    they are one-hot, a monotone copy or an identifier of groups.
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
    _set_aside_flawed(draft)
    _require_two_columns(draft)
    clocks = find_clocks(draft)
    set_aside_identifiers(draft, clocks)
    blank_strays(draft)
    _set_aside_flawed(draft)
    join_indicators(draft)
    _drop_empty_rows(draft, clocks)
    rows = len(draft.rows)

    ties = set_aside_copies(draft, _measured(draft, clocks))
    found = identities.find_identities(draft, _measured(draft, clocks))
    ties += [new for new in found if not any(set(old.names) <= set(new.names) for old in ties)]
    derived = {tie.names[-1] for tie in ties}
    drop_repeats(draft, [name for name in _measured(draft, clocks) if name not in derived])
    dependence = assess_rows(draft, clocks, declared)
    _require_two_columns(draft)

    names = list(draft.variables)
    data, variables = draft.matrix(names), draft.variables.values()
    intervened = np.zeros(data.shape, bool)
    for name, flags in declared.interventions.items():
        if name in draft.dropped:
            raise ValueError(
                f"`interventions` names {name!r}, which was set aside: {draft.dropped[name]}"
            )
        intervened[:, names.index(name)] = flags[draft.rows]
    always_set = (~np.isnan(data) & ~intervened).sum(0) < MIN_ROWS
    dropped = {name: draft.dropped[name] for name in columns if name in draft.dropped}
    unexplained = {
        n: f"set aside {n!r}: {why}" for n, why in dropped.items() if n not in draft.explained
    }
    notes = [*reading_notes(table), *_brief_by_reason(unexplained, dropped), *draft.notes]
    return Mended(
        names=tuple(names),
        data=data,
        observed=~np.isnan(data),
        intervened=intervened & ~always_set[None],
        categorical=np.array([each.kind is Kind.CATEGORY for each in variables]),
        labels={name: each.labels for name, each in draft.variables.items() if each.labels},
        kinds=tuple(each.kind for each in variables),
        groups=dependence.groups,
        inflation=dependence.inflation,
        roots=(*dependence.times, *(names[index] for index in np.flatnonzero(always_set))),
        identities=tuple(tie.names for tie in ties),
        rows=rows,
        dropped_rows=total - rows,
        dropped_columns=dropped,
        notes=notes + identities.describe(ties) + _doubts(names, data),
    )


def _measured(draft: Draft, clocks: Iterable[str]) -> list[str]:
    return [name for name in draft.variables if name not in clocks]


def _set_aside_flawed(draft: Draft) -> None:
    # Blank rows say nothing about how empty any one column is.
    occupied = int((~np.isnan(draft.matrix(list(draft.variables)))).any(1).sum())
    for name, variable in list(draft.variables.items()):
        values = present(variable.values)
        if len(values) == 0:
            draft.set_aside(name, "it is empty")
        elif len(values) < np.clip(
            (1 - _MOST_MISSING) * occupied, min(MIN_ROWS, occupied), _FEW_ROWS
        ):
            count = f"{len(values):,} of {occupied:,} rows"
            draft.set_aside(name, f"it is mostly empty, with values in {count}")
        elif is_constant(values):
            draft.set_aside(name, "it is constant")


def _drop_empty_rows(draft: Draft, clocks: Iterable[str]) -> None:
    _require_two_columns(draft)
    filled = (~np.isnan(draft.matrix(_measured(draft, clocks) or list(draft.variables)))).any(1)
    if filled.sum() < MIN_ROWS:
        raise ValueError(
            f"too few rows: {filled.sum()} hold a value, and at least {MIN_ROWS} are needed"
        )
    if not filled.all():
        draft.notes.append(f"dropped {(~filled).sum():,} of {len(filled):,} rows, which are empty")
        draft.keep_rows(filled)


def _require_two_columns(draft: Draft) -> None:
    if len(draft.variables) < 2:
        left = f"only {listed(draft.variables)} is left" if draft.variables else "there are none"
        reasons = "".join(f"; set aside {n!r}: {why}" for n, why in list(draft.dropped.items())[:6])
        raise ValueError(f"too few usable columns: two are needed, and {left}{reasons}")


def _brief_by_reason(notes: dict[str, str], reasons: dict[str, str]) -> list[str]:
    """Reasons that open with the same three words are of one kind."""
    kinds: dict[tuple[str, ...], dict[str, str]] = {}
    for name, note in notes.items():
        kinds.setdefault(tuple(reasons[name].split()[:3]), {})[name] = note
    return [note for alike in kinds.values() for note in brief(alike)]


def _doubts(names: list[str], data: np.ndarray) -> list[str]:
    doubts, gaps = [], np.isnan(data)
    if gaps.any():
        worst = [names[index] for index in np.argsort(-gaps.sum(0)) if gaps[:, index].any()]
        doubts.append(
            f"{gaps.any(1).sum():,} of {len(data):,} rows have missing or infinite values, in "
            f"{listed(worst, 5)}; their other values are used"
        )
    shared = (~gaps).T.astype(np.float32) @ (~gaps).astype(np.float32) if gaps.any() else len(data)
    if len(apart := np.argwhere(np.triu(np.atleast_2d(shared) < MIN_ROWS, 1))):
        first, second = (names[index] for index in apart[0])
        doubts.append(
            f"some columns, such as {first!r} and {second!r}, are hardly ever measured together, "
            "so a link between them cannot show"
        )
    if len(data) < _FEW_ROWS:
        doubts.append(f"only {len(data)} rows count, and the method needs hundreds to be reliable")
    return doubts
