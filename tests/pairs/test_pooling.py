import jax
import numpy as np
import pytest
from scipy.stats import zscore

from qpejax.columns.types import column_type
from qpejax.pairs.pooling import Blend
from qpejax.pairs.traits import column_traits

PRESENT = np.arange(650) < 600
NORMAL = np.random.default_rng(0).normal(size=600)


@jax.jit
def compiled_traits(values, categorical):
    return column_traits(values, PRESENT, column_type(values, PRESENT, categorical))


def traits(values, categorical=False):
    found = compiled_traits(np.pad(zscore(values), (0, 50)).astype(np.float32), categorical)
    return {name: float(value) for name, value in found.items()}


def test_a_design_has_its_traits():
    assert traits(np.arange(600) % 3) == pytest.approx(
        {
            "balance": 1 - 3 / 600,
            "distinct": np.log(3) / np.log(600),
            "range": np.log(1.5) / 2,
            "lattice": 1,
            "measured": 0,
            "binary": 0,
            "category": 0,
        },
        abs=2e-3,
    )


def test_balance_falls_with_the_variation_of_the_levels():
    found = traits(np.repeat([0, 1, 2], [100, 200, 300]), categorical=True)
    assert found["balance"] == pytest.approx(0.995 * np.exp(-3 * np.std([0.5, 1, 1.5])), abs=1e-3)
    assert (found["category"], found["range"]) == (1, 0)


def test_units_and_signs_change_no_trait():
    values = np.round(np.exp(NORMAL), 1)
    assert traits(7 - 3.1 * values) == pytest.approx(traits(values), abs=1e-5)
    assert traits(NORMAL)["balance"] == 0


def test_trust_moves_the_log_odds_from_one_pool_to_the_other():
    blend = Blend({"constant": np.log(3), "misfit": -np.log(9)}, {"a": 2.0}, {"a": 1.0, "b": -4.0})
    assert blend.trust({"misfit": 0.0}) == pytest.approx(0.75)
    assert blend.trust({"misfit": 1.0}) == pytest.approx(0.25)
    assert blend.contributions({"a": 1.0, "b": 0.5}, 0.75) == {"a": 1.75, "b": -0.5}
    assert blend.log_odds({"a": 1.0, "b": 0.5}, 0.0) == -1
