"""What each edge does: how strongly, how steeply and which way.

Each column gets an additive model of its parents, with a broken line for each, for its mean and
for its spread. An edge is measured by what the model loses without it. NumPy does this in less
time than anything takes to compile.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from qpejax.tables import statistics
from qpejax.tables.preprocessing.draft import Format
from qpejax.tables.preprocessing.pipeline import Preprocessed

TRENDS = RISES, FALLS, BENDS, SPREAD, DIFFERS, UNCLEAR = (
    "rises",
    "falls",
    "bends",
    "spread only",
    "differs",
    "unclear",
)
_SAMPLED_ROWS = 50_000
_ROWS_PER_PIECE = 50
_MOST_PIECES = 8
_ROWS_PER_FEATURE = 5
_LEAST_TURN = 0.15  # The share of a curve's travel that must go against the rest, for a bend.
_LEAST_SPREAD = 0.2  # Of the mean size of a residual, so that no row gets all the weight.


class EdgeEffects(NamedTuple):
    """See `Discovery` for these fields."""

    strength: Float[np.ndarray, "d d"]
    slope: Float[np.ndarray, "d d"]
    trend: np.ndarray


class _Term(NamedTuple):
    """A parent's features. For a number, each is its progress along one piece of the line."""

    features: Float[np.ndarray, "n k"]
    widths: Float[np.ndarray, " k"]  # Of the pieces, in the parent's units.
    shares: Float[np.ndarray, " k"]  # Of the rows, in each piece.


class _Regression(NamedTuple):
    target: Float[np.ndarray, "n 1"]
    given: Float[np.ndarray, "n g"]  # A constant, and the other parents' features.
    full: Float[np.ndarray, "n k+g"]  # The cause's features, and then those.


def edge_effects(prepared: Preprocessed, adjacency: Bool[np.ndarray, "d d"]) -> EdgeEffects:
    found = EdgeEffects(
        np.zeros(adjacency.shape),
        np.full(adjacency.shape, np.nan),
        np.full(adjacency.shape, "", object),
    )
    data = statistics.thinned(prepared.data, _SAMPLED_ROWS)
    natural = ~statistics.thinned(prepared.intervened, _SAMPLED_ROWS)
    in_units = [kind not in (Format.CATEGORY, Format.ORDERED) for kind in prepared.formats]
    for cause, effect in np.argwhere(adjacency):
        others = [parent for parent in np.flatnonzero(adjacency[:, effect]) if parent != cause]
        rows = natural[:, effect] & ~np.isnan(data[:, [cause, effect]]).any(1)
        complete = rows & ~np.isnan(data[:, others]).any(1)
        if complete.sum() >= max(_ROWS_PER_PIECE, rows.sum() / 10):
            rows = complete
        columns = [cause, effect, *others]
        strength, slope, trend = _measure(
            data[np.ix_(rows, columns)], prepared.categorical[columns]
        )
        found.strength[cause, effect], found.trend[cause, effect] = strength, trend
        found.slope[cause, effect] = slope if in_units[cause] and in_units[effect] else np.nan
    return found


def _measure(data: np.ndarray, categorical: np.ndarray) -> tuple[float, float, str]:
    """Strength, slope and trend. The columns are the cause, the effect and its other parents."""
    rows = len(data)
    if min(map(statistics.distinct, data.T[:2])) < 2:
        return 0.0, np.nan, UNCLEAR
    pieces = int(
        np.clip(rows // max(_ROWS_PER_PIECE, _ROWS_PER_FEATURE * data.shape[1]), 1, _MOST_PIECES)
    )
    own, outcome, *rest = (_term(*each, pieces) for each in zip(data.T, categorical, strict=True))
    given = np.column_stack(
        [np.ones(rows), *(term.features for term in rest), np.isnan(data[:, 2:])]
    )
    full = np.hstack([own.features, given])
    if categorical[1]:
        return _as_strength(_information(outcome.features, given, full)), np.nan, DIFFERS
    target, count = statistics.standardized(data[:, 1]), own.features.shape[1]
    information = _information(target[:, None], given, full)
    residual = statistics.residuals(full, target)
    spread = _spread(residual, full)
    scattered = _spread_information(residual, given, full) if statistics.distinct(target) > 2 else 0
    strength = _as_strength(information + scattered)
    weighted = _Regression(*(part / spread[:, None] for part in (target[:, None], given, full)))
    moves = statistics.is_significant(2 * rows * _information(*weighted), count)
    if not moves and statistics.is_significant(2 * rows * scattered, count):
        trend = SPREAD
    else:
        trend = DIFFERS if categorical[0] else _trend(data[:, 0], weighted, moves)
    climbs = statistics.least_squares(full, target)[:count] * np.ptp(data[:, 1]) / np.ptp(target)
    return strength, float(climbs / own.widths @ own.shares), trend


def _term(column: np.ndarray, categorical: bool, pieces: int) -> _Term:
    values = statistics.present(column)
    if categorical or len(values) == 0:
        flags = column[:, None] == np.unique(values)[None, 1:]
        return _Term(flags.astype(float), np.ones(flags.shape[1]), flags.mean(0))
    knots = np.unique(np.quantile(values, np.linspace(0, 1, pieces + 1), method="nearest"))
    widths = np.diff(knots)
    progress = np.nan_to_num(np.clip((column[:, None] - knots[None, :-1]) / widths[None], 0, 1))
    # A row that lies on a knot belongs to the pieces on both sides.
    shares = sum(
        np.bincount(np.searchsorted(knots[1:-1], values, side), minlength=len(widths))
        for side in ("left", "right")
    )
    return _Term(progress, widths, np.asarray(shares) / (2 * len(values)))


def _information(targets: np.ndarray, without: np.ndarray, full: np.ndarray) -> float:
    """Nats a row by which the full design predicts the mean better, less what chance gives."""

    def entropy(design: np.ndarray) -> float:
        residuals = targets - design @ statistics.least_squares(design, targets)
        freedom = max(len(design) - design.any(0).sum(), 1)
        covariance = residuals.T @ residuals / freedom + 1e-12 * np.eye(targets.shape[1])
        return np.linalg.slogdet(covariance)[1] / 2

    return max(entropy(without) - entropy(full), 0.0)


def _spread(residual: np.ndarray, design: np.ndarray) -> np.ndarray:
    size = np.abs(residual)
    fitted = design @ statistics.least_squares(design, size)
    return np.maximum(fitted, _LEAST_SPREAD * size.mean() + 1e-12)


def _spread_information(residual: np.ndarray, without: np.ndarray, full: np.ndarray) -> float:
    """The same for the size of the residual."""
    relative = np.abs(residual) / _spread(residual, without)
    return _information(relative[:, None], without, full)


def _as_strength(information: float) -> float:
    """The size of the partial correlation that carries as much, in a linear Gaussian system."""
    return float(np.sqrt(-np.expm1(-2 * information)))


def _trend(cause: np.ndarray, weighted: _Regression, moves: bool) -> str:
    target, given, full = weighted
    count, weights = full.shape[1] - given.shape[1], given[:, 0]
    straight = np.column_stack([statistics.standardized(cause) * weights, given])
    climbs = statistics.least_squares(full, target)[:count, 0]
    rise, fall = climbs[climbs > 0].sum(), -climbs[climbs < 0].sum()
    if statistics.is_significant(2 * len(cause) * _information(target, straight, full), count - 1):
        turns = min(rise, fall) > _LEAST_TURN * (rise + fall)
        return BENDS if turns else RISES if rise > fall else FALLS
    if moves or statistics.is_significant(
        2 * len(cause) * _information(target, given, straight), 0
    ):
        return RISES if statistics.least_squares(straight, target)[0, 0] > 0 else FALLS
    return UNCLEAR
