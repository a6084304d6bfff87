"""Put the rows of a table in order as the steps of one series, or of one for each group."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from qpejax.core.status import MIN_ROWS
from qpejax.graphs.search.lags import check_lags
from qpejax.tables.notes import Note, NoteKind

_SLACK = 0.25  # Of a step. It covers months of unequal length, and changes of the clock.
_MOST_UNEVEN = 0.2  # The share of intervals that may be no whole number of steps.
_LEAST_WEEKS = 3  # In fewer, a weekday may be absent by chance.


class Clock(NamedTuple):
    """What says when each row was observed."""

    name: str | None  # None for the order of the rows.
    values: Float[np.ndarray, " n"]  # NaN in a gap.
    is_date: bool = False  # If so, the values are days since 1970.

    def for_rows(self, rows: np.ndarray) -> "Clock":
        return self._replace(values=self.values[rows])


class Timeline(NamedTuple):
    """For each row. A stretch is a run of consecutive steps in one group."""

    step: Float[np.ndarray, " n"]  # Counted from the table's earliest time.
    stretch: Int[np.ndarray, " n"]
    position: Int[np.ndarray, " n"]  # In a sequence that has one empty place between stretches.

    def require_steps(self, lags: int, series: int, horizon: int = 0) -> None:
        """Raises a `ValueError` if too few rows have so many unbroken steps around them."""
        lengths = np.bincount(self.stretch)
        rows = int(np.maximum(lengths - lags - horizon, 0).sum())
        check_lags(lags, series, rows, steps=int(lengths.max()), horizon=horizon)

    def shifted(self, data: Float[np.ndarray, "n d"], steps: int) -> Float[np.ndarray, "n d"]:
        """Each row's values so many steps later, or NaN if that is outside its stretch."""
        row_at = np.full(self.position.max() + 1, -1)
        row_at[self.position] = np.arange(len(self.position))
        other = row_at[np.clip(self.position + steps, 0, len(row_at) - 1)]
        found = (self.position[other] == self.position + steps) & (
            self.stretch[other] == self.stretch
        )
        return np.where(found[:, None], data[other], np.nan)


def has_repeats(clock: Clock, groups: Int[np.ndarray, " n"]) -> bool:
    order = np.lexsort((clock.values, groups))
    return bool(((np.diff(clock.values[order]) == 0) & (np.diff(groups[order]) == 0)).any())


def find_timeline(clock: Clock, groups: Int[np.ndarray, " n"]) -> tuple[Timeline, list[Note]]:
    """Every row needs a time. Raises a `ValueError` if times repeat or are mostly uneven."""
    order = np.lexsort((clock.values, groups))
    times, same_group = clock.values[order], np.diff(groups[order]) == 0
    _require_no_repeats(clock, times, same_group)
    if same_group.sum() < MIN_ROWS:
        raise ValueError("`lags` needs series, but hardly any group has a second row")
    unit, notes = _usual_interval(np.diff(times)[same_group]), []
    if clock.is_date and abs(unit - 1) < _SLACK and np.ptp(times) >= 7 * _LEAST_WEEKS:
        times, closed = _in_open_days(times)
        if closed:
            notes.append(Note(NoteKind.OPEN_DAYS, str(clock.name), count=7 - closed))
    intervals = np.diff(times) / unit
    uneven = same_group & (np.abs(intervals - np.maximum(intervals.round(), 1)) > _SLACK)
    if uneven.sum() > _MOST_UNEVEN * same_group.sum():
        raise ValueError(
            f"the steps of {clock.name!r} are uneven: {uneven.sum():,} of {same_group.sum():,} "
            "intervals are no multiple of the usual one, so a lag has no meaning; resample the "
            "table to even steps"
        )
    adjacent = same_group & (np.abs(intervals - 1) <= _SLACK)
    if holes := (same_group & ~adjacent).sum():
        kind = NoteKind.UNEVEN_STEPS if uneven.any() else NoteKind.HOLES
        notes.append(Note(kind, count=holes, where=repr(clock.name) if clock.name else "the rows"))
    stretch = np.append(0, np.cumsum(~adjacent))
    fields = (times - times.min()) / unit, stretch, np.arange(len(order)) + stretch
    return Timeline(*(field[np.argsort(order)] for field in fields)), notes


def _require_no_repeats(clock: Clock, times: np.ndarray, same_group: np.ndarray) -> None:
    repeated = times[1:][same_group & (np.diff(times) == 0)]
    if len(repeated) == 0:
        return
    shown = f"{repeated[0]:.12g}"
    if clock.is_date:
        moment = np.datetime64(round(repeated[0] * 86_400), "s")
        shown = str(np.datetime_as_string(moment, "auto"))
    remedy = "keep one row for each time"
    if same_group.all():
        remedy = f"name the column that tells the series apart as `group`, or {remedy}"
    raise ValueError(
        f"times repeat{' within a group' * (not same_group.all())}: {clock.name!r} is {shown} in "
        f"several rows; {remedy}, or choose another `time`"
    )


def _usual_interval(intervals: np.ndarray) -> float:
    """The typical one among the shortest, so that holes do not lengthen it."""
    short = np.quantile(intervals, _MOST_UNEVEN, method="lower")
    return float(np.median(intervals[intervals <= (1 + 2 * _SLACK) * short]))


def _in_open_days(days: np.ndarray) -> tuple[np.ndarray, int]:
    """Days counted without the weekdays that never occur, and how many of those there are."""
    whole = np.round(days - days.min()).astype(int)
    is_open = np.bincount(whole % 7, minlength=7) > 0
    if is_open.all():
        return days, 0
    return (whole // 7 * is_open.sum() + np.cumsum(is_open)[whole % 7]).astype(float), int(
        (~is_open).sum()
    )
