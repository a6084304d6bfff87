"""Find the cycles that columns follow: the hour, the weekday, the season, or one of some steps.

A cycle is a common cause of all that follows it, so it becomes context: columns that every model
may condition on, and that are no nodes of the graph.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from qpejax.core.status import MAX_LEVELS
from qpejax.tables import statistics
from qpejax.tables.preprocessing.dependence.groups import is_nested
from qpejax.tables.preprocessing.draft import Format, Variable

_YEAR = 365.2425
_LEAST_CYCLES = 3  # Of a day, a week or a period that is searched for. One year is enough.
_LEAST_OF_A_YEAR = 0.9
_SHORTEST_MONTH = 27  # In days, less a change of the clock.
_MOST_PHASES = 24  # A cycle with more is modelled by sines and cosines.
_HARMONICS = 3
_OWN_LAGS = 3  # A column's own past is in each test, so that a slow series is no season.
_MOMENTS_A_TERM = 3
_MOST_PERIODS = 3
_FINER = 16  # The periodogram's resolution, as a multiple of the Fourier frequencies.
_NEIGHBOURS = 20  # The Fourier frequencies on each side that give the spectrum's local level.


class Cycle(NamedTuple):
    name: str
    phase: Float[np.ndarray, " n"]  # Whole numbers if `in_levels`, and else an angle.
    in_levels: bool

    def terms(self) -> Float[np.ndarray, "n k"]:
        if self.in_levels:
            return _indicators(self.phase)
        angles = np.nan_to_num(self.phase)[:, None] * np.arange(1, _HARMONICS + 1)
        return np.hstack([np.cos(angles), np.sin(angles)])

    def context(self) -> dict[str, Variable]:
        if self.in_levels:
            return {self.name: Variable(self.phase, Format.CATEGORY)}
        # Curves in the cosine and the sine give the other low harmonics, except for this third.
        waves = np.cos(self.phase), np.sin(self.phase), np.sin(2 * self.phase)
        return {f"{self.name} (wave {n})": Variable(wave) for n, wave in enumerate(waves, 1)}


class Rhythm(NamedTuple):
    cycle: Cycle
    followers: Bool[np.ndarray, " d"]


def calendar_columns(data: Float[np.ndarray, "n d"], days: np.ndarray) -> Bool[np.ndarray, " d"]:
    """The columns that the hour, the weekday or the month determines, such as `weekend`."""
    parts = [part for part in _calendar(days) if len(part) > 2 * statistics.distinct(part)]
    return np.array(
        [
            statistics.distinct(column) <= _MOST_PHASES and any(is_nested(p, column) for p in parts)
            for column in data.T
        ],
        bool,
    )


def calendar_rhythms(data: Float[np.ndarray, "n d"], days: np.ndarray) -> list[Rhythm]:
    """Those that some column follows, beyond what the table's own calendar columns tell."""
    own = calendar_columns(data, days)
    known = np.hstack([np.empty((len(days), 0)), *map(_indicators, data.T[own])])
    ranks, cycles = statistics.standardized_ranks(data), list(_calendar_cycles(days))
    rhythms = []
    for cycle in cycles:
        followers = _followers(ranks, days, cycle, known, len(cycles)) & ~own
        if followers.any():
            rhythms.append(Rhythm(cycle, followers))
            known = np.hstack([known, cycle.terms()])
    return rhythms


def periodic_rhythms(data: Float[np.ndarray, "n d"], steps: np.ndarray) -> list[Rhythm]:
    """For series without dates: the cycles at the sharp peaks of their spectra."""
    ranks, known = statistics.standardized_ranks(data), np.empty((len(steps), 0))
    rhythms: list[Rhythm] = []
    while len(rhythms) < _MOST_PERIODS:
        period = _sharpest_period(statistics.residuals(known, ranks), steps)
        if period is None:
            break
        cycle = _cycle_of(period, steps)
        followers = _followers(ranks, steps, cycle, known, len(steps))
        if not followers.any():
            break
        rhythms.append(Rhythm(cycle, followers))
        known = np.hstack([known, cycle.terms()])
    return rhythms


def without_rhythms(data: Float[np.ndarray, "n d"], rhythms: list[Rhythm]) -> np.ndarray:
    """The columns that follow a rhythm become the residuals of their ranks."""
    if not rhythms:
        return data
    terms = np.hstack([each.cycle.terms() for each in rhythms])
    followers = np.any([each.followers for each in rhythms], 0)
    left = statistics.residuals(terms, statistics.standardized_ranks(data))
    return np.where(followers[None] & ~np.isnan(data), left, data)


def _indicators(codes: np.ndarray) -> Float[np.ndarray, "n k"]:
    return (codes[:, None] == np.unique(statistics.present(codes))[None, 1:]).astype(float)


def _calendar(days: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The hour, the weekday and the month."""
    hours = np.floor(np.round(24 * days, 4))
    # Half a day on, a month's first midnight lies within that month in every time zone.
    noons = np.nan_to_num(days + 0.5).astype("datetime64[D]")
    months = np.where(np.isnan(days), np.nan, noons.astype("datetime64[M]").astype(int) % 12)
    return hours % 24, hours // 24 % 7, months


def _calendar_cycles(days: np.ndarray) -> Iterator[Cycle]:
    moments, (hour, weekday, month) = np.unique(statistics.present(days)), _calendar(days)
    if len(moments) < 2:
        return
    span, usual = np.ptp(moments), np.median(np.diff(moments))
    if span >= _LEAST_CYCLES and usual < 0.9:
        yield Cycle("hour", hour, True)
    if span >= 7 * _LEAST_CYCLES and usual < 6:
        yield Cycle("weekday", weekday, True)
    if span >= _LEAST_OF_A_YEAR * _YEAR and usual < _LEAST_OF_A_YEAR * _YEAR:
        monthly = usual >= _SHORTEST_MONTH
        yield Cycle("season", month if monthly else 2 * np.pi * days / _YEAR, monthly)


def _cycle_of(period: float, steps: np.ndarray) -> Cycle:
    """A peak may be a harmonic of a whole number of steps, as 3.5 is of 7."""
    for multiple in np.arange(1, _HARMONICS + 1) * period:
        whole = round(multiple)
        cycles_apart = np.ptp(steps) * abs(1 / multiple - 1 / whole)
        if whole <= _MOST_PHASES and cycles_apart < 0.25:
            return Cycle(f"cycle of {whole} steps", steps.round() % whole, True)
    return Cycle(f"cycle of {period:.3g} steps", 2 * np.pi * steps / period, False)


def _by_moment(data: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Means of the rows that share a time, in order. Such rows are not independent evidence."""
    return pd.DataFrame(data).groupby(times).mean().to_numpy()


def _followers(
    ranks: np.ndarray, times: np.ndarray, cycle: Cycle, known: np.ndarray, tries: int
) -> Bool[np.ndarray, " d"]:
    """Likelihood-ratio tests of the cycle, given a trend, `known` and each column's own past."""
    series, terms, known = (_by_moment(each, times) for each in (ranks, cycle.terms(), known))
    count, freedom = len(series) - _OWN_LAGS, terms.shape[1]
    spare = count - freedom - known.shape[1] - _OWN_LAGS - 2
    if freedom == 0 or spare < _MOMENTS_A_TERM * min(freedom, MAX_LEVELS):
        return np.zeros(ranks.shape[1], bool)
    null = np.column_stack([np.linspace(-1, 1, count), known[_OWN_LAGS:]])
    windows = np.lib.stride_tricks.sliding_window_view(series, _OWN_LAGS + 1, axis=0)
    errors = []
    for design in (null, np.hstack([null, terms[_OWN_LAGS:]])):
        left = statistics.residuals(design, windows.reshape(count, -1)).reshape(windows.shape)
        columns = left.transpose(1, 0, 2)
        errors.append([np.sum(statistics.residuals(c[:, :-1], c[:, -1]) ** 2) for c in columns])
    without, with_cycle = np.array(errors) + 1e-6 * count
    chi_squared = spare * np.log(without / with_cycle)
    return np.array(
        [statistics.is_significant(each, freedom, tries * len(chi_squared)) for each in chi_squared]
    )


def _sharpest_period(ranks: np.ndarray, steps: np.ndarray) -> float | None:
    """In steps. None unless some column's periodogram rises far above its local level."""
    from scipy.ndimage import median_filter  # Slow to load, and only series need it.

    places, length = steps.round().astype(int), int(steps.max().round()) + 1
    if not 2 * _NEIGHBOURS < length <= _FINER * len(steps):
        return None
    series = statistics.group_means(ranks, places)
    rho = np.sum(series[1:] * series[:-1], 0) / np.maximum(np.sum(series**2, 0), 1e-9)
    innovations = statistics.standardized(series[1:] - rho[None] * series[:-1])
    excess = np.zeros(_FINER * length // 2 + 1)
    for column in innovations.T:
        power = np.abs(np.fft.rfft(column, _FINER * length)) ** 2
        median = median_filter(power[::_FINER], 2 * _NEIGHBOURS + 1, mode="mirror")
        level = np.repeat(median, _FINER)[: len(power)] / np.log(2) + 1e-9
        # The ratio is exponential, and twice the bound allows for the error in the level.
        excess += np.maximum(power / level - 2 * np.log(length * ranks.shape[1]), 0)
    excess[: _FINER * (_LEAST_CYCLES - 1)] = 0
    return _FINER * length / int(excess.argmax()) if excess.any() else None
