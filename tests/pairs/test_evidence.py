"""The parts of `direction`, against analytic values."""

import jax
import numpy as np
import pytest
from scipy.stats import kstest, norm

from qpejax.pairs.cleaning import clean_pair
from qpejax.pairs.evidence import entropy, log_code_length, log_dependence, unevenness
from qpejax.pairs.identifiability import gaussian_p_value, independence_p_value, tie_probability

RANDOM = np.random.default_rng(0)
NORMAL, OTHER = RANDOM.normal(size=(2, 4000)).astype(np.float32)
MASK = np.arange(4000) < 3000


def test_entropy_of_a_gaussian():
    assert jax.jit(entropy)(2 * NORMAL, MASK) == pytest.approx(norm.entropy(scale=2), abs=0.04)


def test_a_uniform_is_even():
    assert abs(jax.jit(unevenness)(np.float32(norm.cdf(NORMAL)), MASK)) < 0.02


def test_dependence_in_the_variance_alone_is_seen():
    measure = jax.jit(log_dependence)
    assert measure(NORMAL, NORMAL * OTHER, MASK) > measure(NORMAL, OTHER, MASK) + 2


def test_code_length_of_the_median_is_half_the_mean_deviation_of_normal_scores():
    median = np.ones((4000, 1), np.float32)
    found = jax.jit(log_code_length)(np.exp(NORMAL), median, np.float32([0.5]), MASK)
    assert np.exp(found) == pytest.approx(1 / np.sqrt(2 * np.pi), rel=0.01)


def test_tie_probability_of_a_coin():
    assert jax.jit(tie_probability)(np.sign(NORMAL), MASK) == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    ("test", "null", "alternative"),
    [
        (independence_p_value, lambda x, u: u**3, lambda x, u: x * u),
        (gaussian_p_value, lambda x, u: 2 * x + u, lambda x, u: x + u**2),
    ],
)
def test_level_and_power(test, null, alternative):
    def rejections(mechanism):
        x, noise = RANDOM.normal(size=(2, 400, 300))
        pairs = np.stack([x, mechanism(x, noise)], axis=-1)
        pairs = (pairs - pairs.mean(1, keepdims=True)) / pairs.std(1, keepdims=True)
        return np.mean(np.asarray(batched(pairs, np.ones(300, bool))) < 0.05)

    batched = jax.jit(jax.vmap(test, (0, None)))
    assert 0.01 < rejections(null) < 0.09
    assert rejections(alternative) > 0.95


def test_cleaning_spreads_ties_and_reins_in_an_outlier():
    pair = np.stack([RANDOM.integers(5, size=4000), np.append(1e6, OTHER[1:])], axis=1)
    clean = jax.jit(clean_pair, static_argnums=3)
    cleaned, mask = map(np.asarray, clean(jax.random.key(0), np.float32(pair), MASK, 4000))
    assert mask.sum() == 3000
    assert kstest(cleaned[mask, 0], "uniform", (-(3**0.5), 2 * 3**0.5)).pvalue > 0.01
    assert 8 < np.abs(cleaned[mask, 1]).max() < 20
