"""How an effect's quantiles move with one cause, from the regressions of its column model.

That model is g(Y) = μ(X) + σ(X)·U, so the quantile at level τ is g⁻¹(μ + σ·u_τ). Here μ and σ
follow their accumulated local effects along the cause, with the other parents at their average.
This is NumPy, so it compiles nothing.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import ndtri

from qpejax.conditionals.partial_effects import LocalEffects
from qpejax.core.status import MAX_LEVELS

LEVELS = (0.1, 0.5, 0.9)
QUANTILES, MEAN, SHARES = "quantiles", "mean", "shares"
_POINTS = 19  # Enough to follow the two waves that a parent's splines can make.
_RANGE = (0.05, 0.95)  # Quantiles of the cause. Beyond them the data are thin.
_FEWEST_ROWS = 5  # A point that rests on fewer is noise, and would give those rows away.
_COST = 3.0  # In nats, for each kind of flexibility, as in the search's own choice of a variant.
_LEAST_SPREAD = 0.1  # Of the mean spread. A fitted spread can fall below zero.


class FittedColumn(NamedTuple):
    fitted: Float[np.ndarray, " n"]  # As the search holds it.
    shown: Float[np.ndarray, " n"]  # With the table's sign, or its numbering of a category.
    present: Bool[np.ndarray, " n"]
    discrete: bool
    ordered: bool


class Curves(NamedTuple):
    """A line for each of `LEVELS`, one for the mean, or one for each level of a category."""

    statistic: str
    values: Float[np.ndarray, " v"]  # Of the cause.
    lines: Float[np.ndarray, "l v"]


class _Axis(NamedTuple):
    """Where along the cause the curves are read, as the search holds it."""

    points: Float[np.ndarray, " v"]
    knots: Float[np.ndarray, " k"]
    rows: Float[np.ndarray, " n"]
    covered: Bool[np.ndarray, " n"]  # The rows at which the curves are known.

    def follow(self, heights: np.ndarray, by_row: np.ndarray) -> Float[np.ndarray, " v"]:
        """A curve through the knots, raised until its average is that of the rows."""
        shortfall = by_row - np.interp(self.rows, self.knots, heights)
        return np.interp(self.points, self.knots, heights) + shortfall[self.covered].mean()


def functions_of(effect: FittedColumn) -> Float[np.ndarray, "t n"]:
    """What to regress: a category's indicators, or else the values and their normal scores."""
    if not effect.ordered:
        return (effect.shown[None] == np.arange(MAX_LEVELS)[:, None]).astype(float)
    functions = np.zeros((MAX_LEVELS, len(effect.shown)))
    functions[0] = effect.shown
    if not effect.discrete:
        # The rows are sorted by their values in all columns, so their order must not break ties.
        shuffled = np.random.default_rng(0).permutation(np.flatnonzero(effect.present))
        ascending = shuffled[np.argsort(effect.shown[shuffled], kind="stable")]
        functions[1, ascending] = _normal_scores(len(ascending))
    return functions


def _normal_scores(count: int) -> np.ndarray:
    return ndtri((np.arange(count) + 0.5) / count)


def curves_of(
    cause: FittedColumn, effect: FittedColumn, local: LocalEffects, rows: np.ndarray
) -> Curves | None:
    """None if the rows leave fewer than two points, as for a cause with very many levels."""
    knots, x, shown = np.asarray(local.knots), cause.fitted[rows], cause.shown[rows]
    if cause.discrete:
        levels, first, counts = np.unique(x, return_index=True, return_counts=True)
        # Nothing lies between two labels, so one that is no knot has no height.
        known = (
            (knots[0] <= levels) & (levels <= knots[-1])
            if cause.ordered
            else np.isin(levels, knots)
        )
        chosen = first[known & (counts >= _FEWEST_ROWS)]
        points, values, covered = x[chosen], shown[chosen], np.isin(x, levels[known])
    else:
        values = _grid(shown)
        points = values if np.array_equal(x, shown) else -values
        covered = (knots[0] <= x) & (x <= knots[-1])
    if len(np.unique(values)) < 2 or knots[0] == knots[-1]:
        return None
    axis, functions = _Axis(points, knots, x, covered), functions_of(effect)[:, rows]
    residuals = np.asarray(local.residuals)[..., rows]
    if effect.discrete:
        statistic, lines = _means(axis, effect, np.asarray(local.means), functions, residuals)
    else:
        statistic, lines = QUANTILES, _quantiles(axis, effect, local, functions, rows)
    kept = np.argsort(values)
    if statistic == QUANTILES:
        kept = kept[_within_the_data(lines, effect.shown[effect.present])[kept]]
    return Curves(statistic, values[kept], lines[:, kept]) if len(kept) > 1 else None


def _within_the_data(lines: np.ndarray, seen: np.ndarray) -> Bool[np.ndarray, " v"]:
    """A curve that reaches a lone extreme was cut off there. One at a common floor was not."""
    lone = [end for end in (seen.min(), seen.max()) if (seen == end).sum() < _FEWEST_ROWS]
    return np.isin(lines, lone).sum(0) == 0


def _grid(values: np.ndarray) -> np.ndarray:
    if not len(values):
        return values
    low, high = np.quantile(values.astype(float), _RANGE)
    return np.linspace(low, high, _POINTS)


def _means(
    axis: _Axis,
    effect: FittedColumn,
    heights: np.ndarray,
    functions: np.ndarray,
    residuals: np.ndarray,
) -> tuple[str, np.ndarray]:
    """The quantiles of a few levels are steps that hide most of a change, so they are not drawn."""
    seen = effect.shown[effect.present]
    count = 1 if effect.ordered else int(seen.max()) + 1
    squares = (residuals**2).sum((1, 2))
    curved = int(squares[1] < squares[0])
    fitted = functions - residuals[curved]
    lines = np.array([axis.follow(heights[curved, at], fitted[at]) for at in range(count)])
    # Least squares can predict beyond the levels, and a chance outside (0, 1).
    if effect.ordered:
        return MEAN, lines.clip(seen.min(), seen.max())
    return SHARES, lines.clip(0) / lines.clip(0).sum(0)


def _quantiles(
    axis: _Axis, effect: FittedColumn, local: LocalEffects, functions: np.ndarray, rows: np.ndarray
) -> Float[np.ndarray, "l v"]:
    """By the variant of the model whose quantiles have the least pinball loss."""
    means, residuals, spreads, row_spreads = map(np.asarray, local[1:])
    ascending, levels = np.sort(effect.shown[effect.present]), np.array(LEVELS)[:, None]
    scores = _normal_scores(len(ascending))
    inverses: list[Callable[[np.ndarray], np.ndarray]] = [
        lambda values: values.clip(ascending[0], ascending[-1]),
        lambda values: np.interp(values, scores, ascending),
    ]
    variants = []
    for scale, curved, varying in itertools.product((0, 1), repeat=3):
        residual = residuals[curved, scale, rows]
        mean, least = functions[scale] - residual, _LEAST_SPREAD * np.abs(residual).mean() + 1e-12
        spread = np.maximum(row_spreads[scale, rows], least) if varying else np.ones_like(mean)
        noise = np.quantile(residual / spread, LEVELS)[:, None]
        errors = functions[0] - inverses[scale](mean + spread * noise)
        loss = np.maximum(levels * errors, (levels - 1) * errors).mean()
        along = np.maximum(axis.follow(spreads[scale], spread), least) if varying else 1
        lines = inverses[scale](axis.follow(means[curved, scale], mean) + along * noise)
        variants.append((len(mean) * np.log(loss + 1e-12) + _COST * (scale + varying), lines))
    return min(variants, key=lambda variant: variant[0])[1]


def straight_line(cause: FittedColumn, effect: FittedColumn, slope: float) -> Curves | None:
    """The mean, for an edge that only a linear fit to all rows can see."""
    if not (np.isfinite(slope) and cause.ordered and effect.ordered):
        return None
    seen = cause.shown[cause.present]
    values = np.unique(seen if cause.discrete else _grid(seen))
    return Curves(MEAN, values, slope * values[None]) if len(values) > 1 else None
