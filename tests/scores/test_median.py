import jax
import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

from qpejax.scores.median import median_distance


@jax.jit
def median(squares, dimension):
    return median_distance(lambda *place: squares[place], len(squares), dimension)


def points(kind, rows):
    draws = np.random.default_rng(rows).normal(size=(rows, 3))
    return {
        "smooth": draws,
        "rounded": np.round(draws),
        "boolean": (draws > 0.5).astype(float),
        "heavy": draws**7,
        "tiny": draws * 1e-3,
    }[kind]


# 10, 11, 12 and 41 rows have 45, 55, 66 and 820 pairs: each parity of both.
@pytest.mark.parametrize("rows", [10, 11, 12, 41])
@pytest.mark.parametrize("kind", ["smooth", "rounded", "boolean", "heavy", "tiny"])
@pytest.mark.parametrize("left_out", [0, 3])
def test_matches_numpy(kind, rows, left_out):
    x = points(kind, rows)
    squares = squareform(pdist(x, "sqeuclidean")).astype(np.float32)
    squares[:left_out] = squares[:, :left_out] = 0
    distances = pdist(x[left_out:])
    expected = np.median(distances[distances > 0])
    np.testing.assert_allclose(median(squares, np.float32(3)), expected, rtol=1e-6)


def test_is_exact_in_float64(float64):
    distances = pdist(points("smooth", 600))
    found = median(squareform(distances**2), np.float64(3))
    np.testing.assert_allclose(found, np.median(distances), rtol=1e-14)
