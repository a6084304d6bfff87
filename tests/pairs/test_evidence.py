"""The parts of `direction`, against analytic values."""

import jax
import numpy as np
import pytest
from scipy.stats import chi2_contingency, entropy, kstest, norm, rankdata

from qpejax.pairs.cleaning import both_directions, clean
from qpejax.pairs.evidence import (
    crowding,
    log_dependence,
    log_gain_over_copula,
    log_rank_dependence,
)
from qpejax.pairs.identifiability import gaussian_p_value, independence_p_value, normal_p_value
from qpejax.pairs.levels import fit_levels

RANDOM = np.random.default_rng(0)
NORMAL, OTHER = RANDOM.normal(size=(2, 4000)).astype(np.float32)
MASK = np.arange(4000) < 3000


def cleaned(x, y):
    return jax.device_get(jax.jit(clean)(np.float32([x, y]), MASK))


def test_dependence_in_the_variance_alone_is_seen():
    measure = jax.jit(log_dependence)
    assert measure(NORMAL, NORMAL * OTHER, MASK) > measure(NORMAL, OTHER, MASK) + 2


def test_rank_dependence_is_a_chi_squared_over_its_degrees_of_freedom():
    rank, noise = (np.arange(300) + 0.5) / 300, np.random.default_rng(1).normal(size=(200, 300))
    measure = jax.jit(jax.vmap(log_rank_dependence, (None, 0, None)))
    null, spread = (np.exp(measure(rank, z, np.ones(300, bool))) for z in (noise, noise * rank))
    assert kstest(36 * null, "chi2", (36,)).pvalue > 0.01
    assert spread.min() > null.max()


def test_the_gain_over_the_copula_of_a_gaussian_pair():
    way, exact = cleaned(NORMAL, NORMAL + OTHER), norm(scale=0.5**0.5).entropy()
    gains = np.exp([log_gain_over_copula(way, loss) for loss in (exact, exact - 1)])
    np.testing.assert_allclose(gains, [0, 1], atol=0.05)


def test_crowding_is_the_covariance_with_the_log_density():
    x = cleaned(NORMAL, OTHER).cause.values
    wanted = np.cov(np.cos(x[MASK]), norm.logpdf(x[MASK]))[0, 1]
    assert np.exp(jax.jit(crowding)(x, np.cos(x), MASK)) == pytest.approx(wanted, rel=0.1)


@pytest.mark.parametrize(
    ("test", "null", "alternative"),
    [
        (independence_p_value, lambda x, u: u**3, lambda x, u: x * u),
        (gaussian_p_value, lambda x, u: 2 * x + u, lambda x, u: x + u**2),
        (lambda pair, mask: normal_p_value(pair[1], mask), np.add, lambda x, u: x + u**2),
    ],
)
def test_level_and_power(test, null, alternative):
    def rejections(mechanism):
        x, noise = RANDOM.normal(size=(2, 400, 300))
        pairs = np.stack([x, mechanism(x, noise)], axis=1)
        pairs = (pairs - pairs.mean(2, keepdims=True)) / pairs.std(2, keepdims=True)
        if test is independence_p_value:
            pairs = (rankdata(pairs, axis=2) - 0.5) / 300
        return np.mean(np.asarray(batched(pairs, np.ones(300, bool))) < 0.05)

    batched = jax.jit(jax.vmap(test, (0, None)))
    assert 0.01 < rejections(null) < 0.09
    assert rejections(alternative) > 0.95


def test_cleaning_spreads_ties_and_reins_in_an_outlier():
    way = cleaned(RANDOM.integers(5, size=4000), np.append(1e6, OTHER[1:]))
    assert kstest(way.cause.values[way.mask], "uniform", (-(3**0.5), 2 * 3**0.5)).pvalue > 0.01
    assert way.cause.ties == pytest.approx(0.2, abs=0.01)
    assert 8 < np.abs(way.effect.values[way.mask]).max() < 20


def test_two_tied_columns_stay_independent_within_their_cells():
    way = cleaned(NORMAL > 0, OTHER > 0)
    table = np.histogram2d(way.cause.rank[way.mask], way.effect.rank[way.mask], 10)[0]
    assert chi2_contingency(table).pvalue > 0.5


def test_the_sample_of_a_long_pair_ignores_the_order_of_rows():
    pair, order = np.stack([NORMAL.round(), NORMAL**2 + OTHER]), RANDOM.permutation(4000)
    sample = jax.jit(both_directions, static_argnums=2)
    ways, mask = sample(pair, MASK, 500)
    np.testing.assert_array_equal(sample(pair[:, order], MASK[order], 500)[0], ways)
    assert mask.all()
    assert ways[0, 1].mean() == pytest.approx(1, abs=0.1)


def test_the_ordered_model_gains_the_mutual_information_and_sees_a_curve():
    cuts = np.array([-1.0, 0.0, 1.5])
    line, curve = (
        jax.jit(fit_levels)(cleaned(NORMAL, np.digitize(index + OTHER, cuts)))
        for index in (NORMAL, NORMAL**2)
    )
    chances = np.diff(norm.cdf(cuts - NORMAL[:, None]), prepend=0, append=1)
    information = entropy(chances.mean(0)) - entropy(chances, axis=1).mean()
    assert line.gain == pytest.approx(information, abs=0.025)
    assert curve.linear_p_value < 1e-6 < 0.01 < line.linear_p_value
