"""Order and space the points of each layer, so that edges are straight and seldom cross."""

import numpy as np
from jaxtyping import Float, Int
from scipy.optimize import isotonic_regression

_GAP = 0.16  # In inches.
_ORDERING_PASSES = 16  # The heuristic gains most in its first few.
_STRAIGHTENING_PASSES = 24


def untangle(
    layers: Int[np.ndarray, " p"],
    steps: Int[np.ndarray, "s 2"],
    weights: Float[np.ndarray, " s"],
    widths: Float[np.ndarray, " p"],
    start: Float[np.ndarray, " p"],
) -> Float[np.ndarray, " p"]:
    """How far across each point lies. Each of `steps` leads from one layer to the next.

    `start` breaks ties.
    """
    rows = [np.flatnonzero(layers == layer) for layer in np.unique(layers)]
    across = start.copy()

    def sweep(upward: bool, pulls: np.ndarray, strengths: np.ndarray, reorder: bool) -> None:
        """The barycentre heuristic: move each point to the mean of those that pull it."""
        total = np.bincount(pulls[:, 1], strengths, len(layers)) + 1e-6
        for row in rows[::-1] if upward else rows:
            sums = np.bincount(pulls[:, 1], strengths * across[pulls[:, 0]], len(layers))
            wanted = (sums + 1e-6 * across) / total
            row = row[np.argsort((wanted if reorder else across)[row], kind="stable")]
            packed = np.cumsum(widths[row] + _GAP) - widths[row] / 2
            across[row] = packed + isotonic_regression(wanted[row] - packed, weights=total[row]).x

    tried = []
    for number in range(_ORDERING_PASSES):
        upward = bool(number % 2)
        sweep(upward, steps[:, ::-1] if upward else steps, weights, reorder=True)
        tried.append((_crossings(layers, steps, across), across.copy()))
    across[:] = min(tried, key=lambda each: each[0])[1]
    both_ways = np.concatenate([steps, steps[:, ::-1]])
    for number in range(_STRAIGHTENING_PASSES):
        sweep(bool(number % 2), both_ways, np.tile(weights, 2), reorder=False)
    return across


def _crossings(layers: np.ndarray, steps: np.ndarray, across: np.ndarray) -> int:
    count = 0
    for layer in np.unique(layers):
        top, bottom = across[steps[layers[steps[:, 0]] == layer]].T
        count += ((top[:, None] < top[None]) & (bottom[:, None] > bottom[None])).sum()
    return count
