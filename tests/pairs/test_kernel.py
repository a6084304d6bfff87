import csv

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

from qpejax import Status, qpe_k
from qpejax.datasets import load_pairs

PAPER = {
    "AN": 0.99,
    "AN-s": 0.88,
    "LS": 1.0,
    "LS-s": 0.78,
    "MN-U": 1.0,
    "SIM": 0.83,
    "SIM-ln": 0.68,
    "Tuebingen": 0.535,
    "D4-s1": 0.583,
    "D4-s2a": 0.670,
}


def padded_call(pair):
    """Cause first, padded to one of two sizes so that the sets share their compilations."""
    columns = (pair.x, pair.y) if pair.x_causes_y else (pair.y, pair.x)
    rows = len(pair.x)
    size = 1000 if rows <= 1000 else 16_384
    cause, effect = (np.pad(column, (0, size - rows), constant_values=np.nan) for column in columns)
    return qpe_k(cause, effect, mask=np.arange(size) < rows)


@pytest.mark.parametrize("name", PAPER)
def test_accuracy_is_the_papers(name, data_folder):
    right = [padded_call(pair).score > 0 for pair in load_pairs(name)]
    assert np.mean(right) == pytest.approx(PAPER[name], abs=5e-4)


def test_float32_matches_the_reference_on_every_pair(data_folder, reference_folder, platform):
    with (reference_folder / "qpe_k.csv").open() as file:
        rows = list(csv.DictReader(file))
    sets = {name: {p.id: p for p in load_pairs(name)} for name in {row["set"] for row in rows}}
    results = [padded_call(sets[row["set"]][int(row["pair"])]) for row in rows]
    found = np.array([[result.forward, result.backward] for result in results])
    wanted = np.array([[row["cause_to_effect"], row["effect_to_cause"]] for row in rows], float)
    chex.assert_shape(found, (799, 2))
    chex.assert_type(found, np.float32)
    np.testing.assert_allclose(found, wanted, rtol=1e-3)
    clear = np.abs(wanted[:, 1] / wanted[:, 0] - 1) > 1e-3
    assert np.array_equal((np.diff(found) > 0)[clear], (np.diff(wanted) > 0)[clear])


@pytest.fixture(scope="module")
def pair():
    x, noise = np.random.default_rng(0).normal(size=(2, 1000))
    return x, np.sin(2 * x) + 0.3 * noise


def test_score_is_the_log_ratio(pair):
    result = qpe_k(*pair)
    assert result.score == pytest.approx(np.log(result.backward / result.forward), rel=1e-5)


def test_a_list_of_functions_is_a_basis(pair):
    own = [lambda y: 1, lambda y: 2 * y, lambda y: y**3, jnp.tanh, lambda y: y + 1]
    assert qpe_k(*pair, basis=own).score == pytest.approx(float(qpe_k(*pair).score), rel=1e-4)


def test_the_default_bandwidth_is_silvermans(pair):
    silverman = float(qpe_k(*pair, bandwidth=(4 / 3000) ** 0.2).score)
    assert qpe_k(*pair).score == pytest.approx(silverman, rel=1e-4)
    assert qpe_k(*pair, bandwidth=1).score != pytest.approx(silverman, rel=1e-2)


@pytest.mark.parametrize("bandwidth", [0, -1.0, np.nan, np.inf])
def test_a_bad_bandwidth_sets_the_status(pair, bandwidth):
    assert qpe_k(*pair, bandwidth=bandwidth).status == Status.INVALID_SETTING


def test_an_extreme_outlier_leaves_the_answer_finite(pair):
    assert qpe_k(pair[0], np.append(pair[1][1:], 1e6)).status == Status.OK


def test_float64_is_honoured_and_agrees(pair, float64):
    wide, narrow = qpe_k(*pair), qpe_k(*(column.astype(np.float32) for column in pair))
    assert (wide.score.dtype, narrow.score.dtype) == (np.float64, np.float32)
    assert float(narrow.score) == pytest.approx(float(wide.score), rel=1e-4)


def test_gradient_matches_finite_differences(pair, float64):
    def score(x, y, bandwidth):
        return qpe_k(x, y, bandwidth=bandwidth).score

    arguments = pair[0][:60], pair[1][:60], jnp.asarray(0.5)
    check_grads(jax.jit(score), arguments, order=1, modes=["rev"], eps=1e-6)


def test_timestamps_survive_a_traced_mask(pair):
    mask = np.arange(1000) < 300
    x, y = np.where(mask, 1.7e9 + 30 * pair[0], 0), pair[1]
    found = jax.jit(lambda mask: qpe_k(x, y, mask=mask))(mask)
    assert found.score == pytest.approx(float(qpe_k(*pair, mask=mask).score), rel=1e-3)
