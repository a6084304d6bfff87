"""Each model against the likelihood that made its data."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, softmax

from qpejax.columns.types import column_type
from qpejax.conditionals.design import design_for, regressors_for
from qpejax.conditionals.likelihood import fit_part
from qpejax.conditionals.noise import density
from qpejax.conditionals.predictors import as_predictor
from qpejax.conditionals.target import as_target

pytestmark = pytest.mark.slow

ROWS = 4000
EVERY = np.ones(ROWS, bool)
A, B = np.random.default_rng(0).normal(size=(2, ROWS))
GROUP = np.random.default_rng(1).integers(4, size=ROWS)


def standard(values):
    return stats.zscore(np.asarray(values, float)).astype(np.float32)


@jax.jit
def described(values, categorical):
    every = jnp.asarray(EVERY)
    return as_target(values, every, column_type(values, every, categorical))


@jax.jit
def cause_from(column):
    return as_predictor(column, jnp.asarray(EVERY))


@jax.jit
def gain(causes, parents, column, body):
    rows = jnp.where(body, column.body, True)
    design = design_for(regressors_for(causes, parents), rows)
    return fit_part(design, column, body).log_ratios.sum() / ROWS


def information(y, parents, categorical=False):
    """In nats a row. The parents are A, B and GROUP, by index."""
    kinds = [(A, False), (B, False), (GROUP, True)]
    causes = [cause_from(described(standard(x), kind)) for x, kind in kinds]
    causes = jax.tree.map(lambda *parts: jnp.stack(parts), *causes)
    column, padded = described(standard(y), categorical), np.int32([*parents, 3, 3][:3])
    parts = [False] * bool(column.levels > 1) + [True] * bool(column.body.any())
    return sum(float(gain(causes, padded, column, body)) for body in parts)


def true_information(likelihood, y):
    """`likelihood(y, rows)` is p(y | the parents of those rows). Averaging over rows gives p(y)."""
    marginal = likelihood(y[:, None], np.arange(0, ROWS, 4)[None]).mean(1)
    return np.mean(np.log(likelihood(y, np.arange(ROWS)) / marginal))


def from_law(law):
    def likelihood(y, rows):
        frozen = law(rows)
        return frozen.pmf(y) if hasattr(frozen.dist, "pmf") else frozen.pdf(y)

    return law(np.arange(ROWS)).rvs(random_state=2), likelihood


def from_chances(chances):
    y = (np.random.default_rng(2).random(ROWS)[:, None] > chances.cumsum(1)).sum(1)
    return y, lambda y, rows: chances[rows, y]


def censored(side):
    def likelihood(y, rows):
        mean = A[rows] + B[rows]
        return np.where(y == 0, stats.norm.cdf(-mean), stats.norm.pdf(side * y - mean))

    latent = A + B + np.random.default_rng(2).normal(size=ROWS)
    return side * np.maximum(latent, 0), likelihood


SHIFTS = np.array([0.0, 1.5, -1, 0.5])
CUTS = np.array([-np.inf, -1.5, -0.3, 0.4, 2, np.inf])
TABLE = np.random.default_rng(3).dirichlet(np.ones(5), 4)
# The outcome with its likelihood, its parents, and whether it is a category.
CASES = {
    "linear": (from_law(lambda r: stats.norm(A[r] - B[r])), [0, 1], False),
    "interaction": (from_law(lambda r: stats.norm(A[r] * B[r])), [0, 1], False),
    "spread": (from_law(lambda r: stats.laplace(0, np.exp(A[r] / 2))), [0], False),
    "skewed": (from_law(lambda r: stats.lognorm(1, scale=np.exp(A[r] + B[r]))), [0, 1], False),
    "shift by group": (from_law(lambda r: stats.norm(SHIFTS[GROUP[r]])), [2], False),
    "binary": (from_law(lambda r: stats.bernoulli(expit(2 * A[r] - B[r] + 1))), [0, 1], False),
    "bent binary": (from_law(lambda r: stats.bernoulli(expit(A[r] ** 2 - 1))), [0], False),
    "small counts": (from_law(lambda r: stats.poisson(np.exp(np.tanh(A[r])))), [0], False),
    "counts": (from_law(lambda r: stats.nbinom(5, expit(-0.5 - 0.6 * A[r]))), [0], False),
    "ordered": (from_chances(np.diff(stats.norm.cdf(CUTS - (A + B)[:, None]))), [0, 1], False),
    "logit": (from_chances(softmax(np.stack([A, B, -A, 0 * A], 1), 1)), [0, 1], True),
    "table": (from_chances(TABLE[GROUP]), [2], True),
    "floor": (censored(1), [0, 1], False),
    "ceiling": (censored(-1), [0, 1], False),
}


@pytest.mark.parametrize("name", CASES)
def test_a_model_finds_the_information_that_its_data_hold(name):
    (y, likelihood), parents, categorical = CASES[name]
    truth = true_information(likelihood, y)
    assert truth > 0.08
    assert information(y, parents, categorical) == pytest.approx(truth, abs=0.03)


@pytest.mark.parametrize("name", CASES)
def test_unrelated_parents_earn_less_than_an_edge_costs(name):
    (y, _), _, categorical = CASES[name]
    shuffled = np.random.default_rng(4).permutation(y)
    for parent in (0, 2):
        assert ROWS * information(shuffled, [parent], categorical) < np.log(ROWS) - 1


def test_density_matches_closed_form_entropies():
    laws = [stats.norm(3, 0.01), stats.laplace(), stats.t(3), stats.gumbel_r(0, 50)]
    draws = np.array([law.rvs(6000, random_state=0) for law in laws], np.float32)
    found = jax.jit(density)(draws, np.arange(6000) < 5000)
    np.testing.assert_allclose(-found.log.sum(1) / 5000, [law.entropy() for law in laws], atol=0.04)
    assert (found.beyond_normal == 0).tolist() == [True, False, False, False]


def test_a_parent_with_few_values_is_fitted_however_its_equal_rows_round():
    for seed in range(20):
        random = np.random.default_rng(seed)
        group = random.choice(3, ROWS, p=random.dirichlet([8, 8, 8]))
        y = group + A
        cause = cause_from(described(standard(group), True))
        causes = jax.tree.map(lambda part: jnp.stack([part] * 3), cause)
        found = gain(causes, np.int32([0, 3, 3]), described(standard(y), False), True)
        truth = true_information(lambda y, rows, at=group: stats.norm.pdf(y, at[rows]), y)
        assert found == pytest.approx(truth, abs=0.02)
