import jax
import numpy as np
import pytest

from qpejax import cvel
from qpejax.datasets import load_pairs
from qpejax.effects.families import FAMILIES, Equation
from qpejax.pairs.velocity import kernel_scores

X, U = np.random.default_rng(0).normal(size=(2, 300)).astype(np.float32)
EVERY_ROW = np.ones(300, bool)
# Exact scores of y = x + u, where ψ = 1, and of y = exp(x / 2)·u, where ψ = y / 2.
ADDITIVE = Equation(X, X + U, U, -U, EVERY_ROW)
SCALED = Equation(X, np.exp(X / 2) * U, (U**2 - 1) / 2, -U * np.exp(-X / 2), EVERY_ROW)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_solves_the_equation_if_it_holds_the_velocity(family):
    solve = jax.jit(FAMILIES[family])
    additive, scaled = (
        np.abs(solve(each, jax.random.key(0))).mean() for each in (ADDITIVE, SCALED)
    )
    assert additive < 0.05
    assert scaled > 0.3 if family == "additive" else scaled < 0.05


def test_kernel_scores_are_their_formula():
    points = np.stack([X, U], axis=1).astype(float)
    spread = np.minimum(np.subtract(*np.quantile(points, [0.75, 0.25], axis=0)) / 1.34, 1)
    widths = 1.06 * spread * 300 ** (-1 / 6)
    gaps = (points[1:] - points[0]) / widths
    lengths = np.linalg.norm(gaps, axis=1)
    weights = np.exp(-lengths / 2)
    wanted = (weights / lengths) @ gaps / (1 + weights.sum()) * widths.prod() ** 0.5 / 2 / widths**2
    found = jax.jit(kernel_scores)(np.stack([X, U]), EVERY_ROW)
    np.testing.assert_allclose(found[:, 0], wanted, rtol=1e-3)


def test_it_orients_public_additive_pairs(data_folder):
    pairs = load_pairs("AN")[-5:]
    assert [bool(cvel(p.x[:300], p.y[:300]).score > 0) for p in pairs] == [
        p.x_causes_y for p in pairs
    ]


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"family": "cubic"}, "`family`"),
        ({"scores": 1}, "`scores`"),
        ({"family": "network"}, "`key`"),
    ],
)
def test_bad_options_are_named(options, named):
    with pytest.raises((TypeError, ValueError), match=named):
        cvel(X, X + U, **options)
