"""`preprocess`: from any table to the arrays that the core takes, with notes on what was done."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from qpejax.core.status import MAX_LEVELS, MIN_ROWS
from qpejax.tables.memory import require_memory
from qpejax.tables.notes import Note, NoteKind, Reason, worded
from qpejax.tables.preprocessing.cleaning import missing
from qpejax.tables.preprocessing.cleaning.copies import set_aside_copies
from qpejax.tables.preprocessing.cleaning.identities import find_identities
from qpejax.tables.preprocessing.cleaning.one_hot import join_indicators
from qpejax.tables.preprocessing.cleaning.strays import blank_remaining_outliers, blank_strays
from qpejax.tables.preprocessing.conversion.declarations import Declarations, declare
from qpejax.tables.preprocessing.conversion.frequencies import (
    notes_on_counts,
    sampling_weights,
    unit_counts,
)
from qpejax.tables.preprocessing.conversion.variables import convert
from qpejax.tables.preprocessing.dependence import as_series
from qpejax.tables.preprocessing.dependence.assessment import Dependence, assess_rows
from qpejax.tables.preprocessing.dependence.clocks import choose_clock, index_clock
from qpejax.tables.preprocessing.dependence.groups import (
    set_aside_identifiers,
    set_aside_row_labels,
)
from qpejax.tables.preprocessing.dependence.repeats import settle_repeats
from qpejax.tables.preprocessing.dependence.series import BLOCKS, time_blocks
from qpejax.tables.preprocessing.dependence.time_columns import find_time_columns
from qpejax.tables.preprocessing.dependence.timeline import Clock
from qpejax.tables.preprocessing.dependence.timing import Timing, find_timing
from qpejax.tables.preprocessing.draft import Cleaning, Draft, Format, Identity, Variable
from qpejax.tables.reading.frames import Columns, as_columns, reading_notes, require_column
from qpejax.tables.statistics import is_grid

# The user asked for these, or another note covers them.
_UNANNOUNCED = (
    Reason.MARKS_GROUPS,
    Reason.MARKS_INTERVENTIONS,
    Reason.ONE_HOT_LEVEL,
    Reason.COUNTS_UNITS,
    Reason.HOLDS_WEIGHTS,
    Reason.ORDERS_STEPS,
)
_THOROUGH = Cleaning()
_BYTES_A_ROW, _BYTES_A_CELL = 200, 90  # The peak of preprocessing and the search, as measured.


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
            subject or one block of a series. None if the rows are independent.
        grouped_by: The column that marks those groups, unless it is a variable itself.
        weights: Sampling weights, which are all 1 if none were given.
        inflation: The variance inflation that dependent rows cause in each link's test. At least 1.
        roots: The variables that nothing causes: time, a grid, a category of many levels, and
            those set in every row.
        identities: Sets of variables of which one is a function of the others.
        timing: The rhythms, and with lags the order of the steps.
        rows: How many rows gave a value. It exceeds n if duplicate rows were dropped.
        dropped_rows: How many gave none.
        set_aside: The columns that are not variables, each with the reason.
        notes: All that the user should be told. `worded` gives the sentences.
    """

    names: tuple[str, ...]
    data: Float[np.ndarray, "n d"]
    observed: Bool[np.ndarray, "n d"]
    intervened: Bool[np.ndarray, "n d"]
    categorical: Bool[np.ndarray, " d"]
    labels: dict[str, tuple[str, ...]]
    formats: tuple[Format, ...]
    groups: Int[np.ndarray, " n"] | None
    grouped_by: str | None
    weights: Float[np.ndarray, " n"]
    inflation: Float[np.ndarray, "d d"]
    roots: tuple[str, ...]
    identities: tuple[tuple[str, ...], ...]
    timing: Timing
    rows: int
    dropped_rows: int
    set_aside: dict[str, Note]
    notes: list[Note]

    @property
    def dropped_columns(self) -> dict[str, str]:
        """`set_aside`, as the user sees it."""
        return {name: note.clause for name, note in self.set_aside.items()}

    def require_variable(self, name: str, asker: str) -> None:
        require_column(name, [*self.names, *self.set_aside], asker)
        _require_kept(name, self.set_aside, asker)

    def has_many_levels(self, name: str) -> bool:
        """Whether it is a category that can be a cause and no effect."""
        unordered = self.categorical[self.names.index(name)]
        return bool(unordered and len(self.labels.get(name, ())) > MAX_LEVELS)

    @property
    def clusters(self) -> Int[np.ndarray, " n"]:
        """For standard errors. A few long series are too few, so blocks of time replace them."""
        timeline = self.timing.timeline
        if self.groups is None:
            return np.arange(len(self.data))
        if timeline is not None and self.groups.max() + 1 < BLOCKS:
            return time_blocks(timeline.step)
        return self.groups

    def with_only(self, names: Sequence[str]) -> "Preprocessed":
        at = [self.names.index(name) for name in names]
        return self._replace(
            names=tuple(names),
            data=self.data[:, at],
            observed=self.observed[:, at],
            intervened=self.intervened[:, at],
            categorical=self.categorical[at],
            formats=tuple(self.formats[index] for index in at),
            inflation=self.inflation[np.ix_(at, at)],
            identities=tuple(each for each in self.identities if set(each) <= set(names)),
        )

    def with_roots(self, columns: Mapping[str, Variable]) -> "Preprocessed":
        """With further variables at the end, which nothing causes. A name in use gets a prime."""
        names = list(self.names)
        for name in columns:
            while name in names or name in self.set_aside:
                name += "'"
            names.append(name)
        data = np.column_stack([self.data, *(each.values for each in columns.values())])
        formats = (*self.formats, *(each.format for each in columns.values()))
        return self._replace(
            names=tuple(names),
            data=data,
            observed=~np.isnan(data),
            intervened=np.pad(self.intervened, ((0, 0), (0, len(columns)))),
            categorical=np.array([each is Format.CATEGORY for each in formats]),
            formats=formats,
            # These guard against false links, so nothing discounts the evidence for them.
            inflation=np.pad(self.inflation, (0, len(columns)), constant_values=1),
            roots=(*self.roots, *names[len(self.names) :]),
        )

    def random_halves(self, count: int, seed: int) -> Iterator[Bool[np.ndarray, " n"]]:
        """Masks of random halves of the rows, in which each group stays whole."""
        groups = np.arange(len(self.data)) if self.groups is None else self.groups
        generator, size = np.random.default_rng(seed), groups.max() + 1
        for _ in range(count):
            yield (generator.permutation(size) < size / 2)[groups]


def preprocess(
    table: Any,
    *,
    group: Any = None,
    interventions: Mapping[Any, Any] | None = None,
    categorical: Iterable[Any] = (),
    counts: Any = None,
    weights: Any = None,
    lagged: bool = False,
    time: Any = None,
    keep: Iterable[str] = (),
    most_levels: int = MAX_LEVELS,
    most_named_levels: int = 0,
    cleaning: Cleaning = _THOROUGH,
) -> Preprocessed:
    """Make at least two variables of a table, or raise a `ValueError` that says why not.

    The arguments are those of `what_if`, and `lagged` says that it has lags. `keep` names columns
    that must stay variables even if they are one-hot, a copy or an identifier of groups. A category
    with more than `most_levels` is set aside, or if the user named it, with more than
    `most_named_levels` too. Notes are returned, and not raised.
    """
    columns = as_columns(table)
    if lagged and counts is not None:
        raise ValueError("give `counts` or `lags`, not both: a frequency table has no steps")
    repeats = None if counts is None else unit_counts(columns, str(counts))
    rows = len(next(iter(columns.values()), ())) if repeats is None else int(repeats.sum())
    require_memory(
        rows * (_BYTES_A_ROW + _BYTES_A_CELL * len(columns)),
        f"{rows:,} rows of {len(columns)} columns",
        "take a random sample of the rows"
        + ", as by a binomial draw from each count" * bool(counts),
    )
    # The units of a frequency table are shuffled, so that their order is no series.
    source = None if repeats is None else _shuffled(np.arange(len(repeats)).repeat(repeats))
    draft = _new_draft(columns, source, counts, weights, most_levels, most_named_levels)
    declared = declare(columns, group, interventions, categorical)
    declared = declared if source is None else declared.for_rows(source)
    draft.keep = frozenset({*keep, *declared.interventions, *declared.categorical})
    _convert(draft, columns, source, declared)

    groups = (
        np.zeros(len(draft.rows), int) if declared.group_codes is None else declared.group_codes
    )
    index = index_clock(table) if source is None else None
    clock, times = _tell_time(draft, None if time is None else str(time), index, groups, lagged)
    identities = _clean(draft, times, declared, cleaning, lagged)

    timing = find_timing(draft, times, clock.for_rows(draft.rows), groups[draft.rows], lagged)
    if timing.timeline is None:
        dependence = assess_rows(draft, times, declared, timing.deseasoned)
    else:
        dependence = as_series.dependence_of(draft, timing.timeline, clock, declared)
    missing.require_two_columns(draft)
    done = _finished(draft, columns, declared, times, identities, timing, dependence)
    read = [Note(NoteKind.FROM_READ_TABLE, text=text) for text in reading_notes(table)]
    return done._replace(notes=read + done.notes)


def _shuffled(rows: Int[np.ndarray, " n"]) -> Int[np.ndarray, " n"]:
    return np.random.default_rng(0).permutation(rows)


def _new_draft(
    columns: Columns,
    source: np.ndarray | None,
    counts: Any,
    weights: Any,
    most_levels: int,
    most_named_levels: int,
) -> Draft:
    """`source` is the table's row for each unit, if the table has counts."""
    hints = notes_on_counts(columns) if source is None else []
    total = len(next(iter(columns.values()), ()) if source is None else source)
    if columns and total < MIN_ROWS:
        shortage = f"too few rows: the table has {total}, and at least {MIN_ROWS} are needed"
        raise ValueError("; ".join([shortage, *worded(hints)]))
    limits = most_levels, max(most_levels, most_named_levels)
    draft = Draft(
        np.arange(total), np.ones(total), *limits, counted=source is not None, notes=hints
    )
    if weights is not None:
        draft.weights = sampling_weights(columns, str(weights))[
            draft.rows if source is None else source
        ]
        draft.set_aside(str(weights), Reason.HOLDS_WEIGHTS)
    if source is not None:
        draft.set_aside(str(counts), Reason.COUNTS_UNITS)
    return draft


def _convert(
    draft: Draft, columns: Columns, source: np.ndarray | None, declared: Declarations
) -> None:
    for name, reason in declared.markers.items():
        draft.set_aside(name, reason)
    wanted = {name: column for name, column in columns.items() if name not in draft.dropped}
    if source is None:
        convert(draft, wanted, declared.categorical)
    else:
        convert(draft, {n: c.iloc[source] for n, c in wanted.items()}, declared.categorical)
        set_aside_row_labels(draft, source)
    missing.set_aside_uninformative(draft)
    missing.require_two_columns(draft)


def _tell_time(
    draft: Draft, time: str | None, index: Clock | None, groups: np.ndarray, lagged: bool
) -> tuple[Clock, dict[str, Reason | None]]:
    """The clock, and the variables that tell the time. With lags, none of those is left."""
    times = find_time_columns(draft)
    clock = choose_clock(draft, times, time, index, groups)
    if time is not None and clock.name in draft.variables:
        times = {time: times.get(time)} | times
    if not lagged:
        return clock, times
    as_series.set_aside_time_and_levels(draft, times, clock, groups)
    as_series.drop_unplaced_rows(draft, clock, groups)
    return clock, {}


def _clean(
    draft: Draft,
    times: dict[str, Reason | None],
    declared: Declarations,
    cleaning: Cleaning,
    lagged: bool,
) -> list[Identity]:
    """Cells come before columns, since one stray value hides a copy, and columns before rows."""
    set_aside_identifiers(draft, times)
    if cleaning.outliers is not False:
        blank_strays(draft, declared.interventions, only_sure=not cleaning.outliers)
    missing.set_aside_uninformative(draft)
    join_indicators(draft)
    missing.drop_empty_rows(draft, _measured(draft, times))
    draft.filled_rows, identities = len(draft.rows), _identities(draft, times)
    if not draft.counted and not lagged:
        derived = {each.names[-1] for each in identities}
        free = [name for name in _measured(draft, times) if name not in derived]
        settle_repeats(draft, free, drop=bool(cleaning.duplicates))
    if cleaning.outliers:
        blank_remaining_outliers(draft)
    return identities


def _finished(
    draft: Draft,
    columns: Columns,
    declared: Declarations,
    times: dict[str, Reason | None],
    identities: list[Identity],
    timing: Timing,
    dependence: Dependence,
) -> Preprocessed:
    names = list(draft.variables)
    data, variables = draft.matrix(names), draft.variables.values()
    intervened = _intervened(draft, declared.interventions)
    always_set = (~np.isnan(data) & ~intervened).sum(0) < MIN_ROWS
    grids = [name for name in _measured(draft, times) if is_grid(draft.variables[name].values)]
    if grids:
        draft.notes.append(Note(NoteKind.GRID, *grids))
    causes = {name: len(each.labels) for name, each in draft.variables.items() if each.many_levels}
    draft.notes += [Note(NoteKind.ONLY_A_CAUSE, name, count=size) for name, size in causes.items()]
    dropped = {name: draft.dropped[name] for name in columns if name in draft.dropped}
    notes = [
        *(note for note in dropped.values() if note.kind not in _UNANNOUNCED),
        *draft.notes,
        *(Note(NoteKind.IDENTITY, *each.names, relation=each.relation) for each in identities),
        *missing.notes_on_gaps(names, data),
    ]
    return Preprocessed(
        names=tuple(names),
        data=data,
        observed=~np.isnan(data),
        intervened=intervened & ~always_set[None],
        categorical=np.array([each.format is Format.CATEGORY for each in variables]),
        labels={name: each.labels for name, each in draft.variables.items() if each.labels},
        formats=tuple(each.format for each in variables),
        groups=dependence.groups,
        grouped_by=None if dependence.by in names else dependence.by,
        weights=draft.weights[draft.rows] / (draft.weights.max() or 1),
        inflation=dependence.inflation,
        roots=(
            *dependence.times,
            *grids,
            *causes,
            *(names[index] for index in np.flatnonzero(always_set)),
        ),
        identities=tuple(each.names for each in identities),
        timing=timing,
        rows=draft.filled_rows,
        dropped_rows=len(draft.weights) - draft.filled_rows,
        set_aside=dropped,
        notes=notes,
    )


def _measured(draft: Draft, times: Iterable[str]) -> list[str]:
    return [name for name in draft.variables if name not in times]


def _identities(draft: Draft, times: Iterable[str]) -> list[Identity]:
    pairs = set_aside_copies(draft, _measured(draft, times))
    formulas = find_identities(draft, _measured(draft, times))
    return pairs + [f for f in formulas if not any(set(p.names) <= set(f.names) for p in pairs)]


def _intervened(draft: Draft, interventions: dict[str, np.ndarray]) -> Bool[np.ndarray, "n d"]:
    for name in interventions:
        _require_kept(name, draft.dropped, "`interventions`")
    never = np.zeros(draft.rows.max() + 1, bool)
    return np.column_stack([interventions.get(name, never)[draft.rows] for name in draft.variables])


def _require_kept(name: str, set_aside: dict[str, Note], asker: str) -> None:
    if name in set_aside:
        raise ValueError(f"{asker} names {name!r}, which was set aside: {set_aside[name].clause}")
