"""What every function of a pair promises, whatever its method."""

from functools import partial

import chex
import jax
import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from qpejax import Status, StatusError, cvel, direction, qpe_f, qpe_k
from qpejax.pairs.pooled import BLEND, SCALES
from qpejax.pairs.pooling import weighted_sum

pytestmark = pytest.mark.slow

KEY = jax.random.key(0)
ROWS = 300
METHODS = {
    "qpe_k": (qpe_k, 1e-4),
    "qpe_f": (partial(qpe_f, KEY), 0.02),
    "cvel": (cvel, 1e-3),
    "direction": (partial(direction, KEY), 0.02),
}
RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=ROWS)
Y = np.sin(2 * X) + 0.3 * RANDOM.normal(size=ROWS)


@pytest.fixture(params=METHODS)
def method(request):
    return METHODS[request.param][0]


@pytest.fixture
def same(request):
    tolerance = METHODS[request.node.callspec.params["method"]][1]
    return lambda result: pytest.approx(float(result.score), rel=tolerance, abs=tolerance / 2)


def test_finds_the_cause_and_a_swap_negates_the_score(method):
    there, back = method(X, Y).check(), method(Y, X)
    assert there.score > 0
    assert back.score == pytest.approx(-float(there.score), rel=1e-5)
    assert back.forward == pytest.approx(float(there.backward), rel=1e-5)


def test_the_same_call_gives_the_same_bits(method):
    assert method(X, Y).score == method(X.copy(), Y.copy()).score


@pytest.mark.parametrize(("scale", "offset"), [(60, 1.7e9), (1e-9, 0), (1e200, 0), (1e-200, 0)])
def test_units_do_not_matter(method, same, scale, offset):
    assert method(X * scale + offset, Y * 7 - 3).score == same(method(X, Y))


@pytest.mark.parametrize("pair", [(X, Y), (np.round(4 * X), np.round(3 * Y))], ids=["", "ties"])
def test_row_order_does_not_matter(method, same, pair):
    shuffle = np.random.default_rng(1).permutation(ROWS)
    assert method(*(column[shuffle] for column in pair)).score == same(method(*pair))


@pytest.mark.parametrize("function", [qpe_f, direction])
def test_the_key_does_not_matter(function):
    chex.assert_trees_all_equal(function(jax.random.key(7), X, Y), function(KEY, X, Y))


def test_a_masked_call_equals_the_call_on_those_rows(method, same):
    mask = np.random.default_rng(2).permutation(1000) < ROWS
    x, y = np.full((2, 1000), [[np.nan], [1e30]])
    x[mask], y[mask] = X, Y
    assert method(x, y, mask=mask).score == same(method(X, Y))


@pytest.mark.parametrize(
    ("x", "mask", "status"),
    [
        (np.append(X[1:], np.nan), None, Status.NON_FINITE),
        (np.append(X[1:], -np.inf), None, Status.NON_FINITE),
        (np.full(ROWS, 0.1), None, Status.CONSTANT_COLUMN),
        ((X + 1e9).astype(np.float32), None, Status.CONSTANT_COLUMN),
        (X, np.arange(ROWS) < 3, Status.TOO_FEW_ROWS),
        (X, np.zeros(ROWS, bool), Status.TOO_FEW_ROWS),
        (Y, None, Status.DUPLICATE_COLUMNS),
        (32 - 1.8 * Y, None, Status.DUPLICATE_COLUMNS),
    ],
)
def test_bad_values_void_the_result(method, x, mask, status):
    result = method(x, Y, mask=mask)
    assert result.status == status
    assert np.isnan([result.score, result.forward, result.backward]).all()
    with pytest.raises(StatusError, match=status.name):
        result.check()


@pytest.mark.parametrize(
    ("x", "mask", "error", "named"),
    [
        (X[1:], None, ValueError, "same length"),
        (X[:, None], None, ValueError, "`x` must have shape"),
        (X.astype(str), None, TypeError, "`x` must hold real numbers"),
        (X.astype(complex), None, TypeError, "`x` must hold real numbers"),
        (X, np.ones(ROWS), TypeError, "`mask` must be boolean"),
        (X, np.ones(5, bool), ValueError, "`mask` must have shape"),
    ],
)
def test_bad_shapes_and_types_raise(method, x, mask, error, named):
    with pytest.raises(error, match=named):
        method(x, Y, mask=mask)


def test_integers_count_as_their_values(method, same):
    x = np.round(5 * X).astype(int)
    assert method(x, Y).check().score == same(method(x.astype(float), Y))


def test_timestamps_in_a_jax_array_of_integers_survive(method, same):
    seconds = np.round(60 * X)
    stamps = jax.numpy.asarray(seconds.astype(np.int32) + 1_700_000_000)
    committed = jax.device_put(stamps, jax.devices()[0])  # Any other would go back to the host.
    assert method(committed, Y).check().score == same(method(seconds, Y))


def test_direction_counts_booleans_as_their_values():
    wanted = float(direction(KEY, 1.0 * (X > 0), Y).score)
    assert direction(KEY, X > 0, Y).check().score == pytest.approx(wanted, rel=0.02, abs=0.01)


@pytest.mark.parametrize("name", ["qpe_k", "qpe_f", "cvel"])
def test_a_column_of_two_values_has_no_qpe(name):
    for pair in (X > 0, Y), (Y, np.where(X > 2, 7.5, -1.0)), (np.append(999, X[1:] > 0), Y):
        with pytest.raises(StatusError, match="TOO_FEW_VALUES.*`direction`"):
            METHODS[name][0](*pair).check()


def test_heavy_ties_are_marked(method):
    tied = X.clip(-1, 1).round(), np.maximum(X, 0), np.where(np.abs(X) < 0.2, 0, X)
    assert [bool(method(x, Y).check().tied) for x in (X, X.round(1), *tied)] == [0, 0, 1, 1, 1]


@pytest.mark.parametrize("wild", [[999], [-1e6], [999, 999, 2000]], ids=str)
@pytest.mark.parametrize("name", ["qpe_k", "qpe_f", "cvel"])
def test_wild_cells_count_for_little(name, wild):
    method, rest = METHODS[name][0], np.arange(ROWS) >= len(wild)
    wanted = float(method(X, Y, mask=rest).score)
    for pair in (X, np.append(wild, Y[rest])), (np.append(wild, X[rest]), Y):
        assert method(*pair).check().score == pytest.approx(wanted, rel=0.15)


@pytest.mark.parametrize("wild", [[1e15], [1e7, 3e3]], ids=str)
def test_wild_cells_beyond_help_get_a_status(wild):
    assert qpe_k(X, np.append(wild, Y[len(wild) :])).status == Status.EXTREME_VALUES


def test_repeated_rows_are_accepted(method):
    assert method(np.tile(X[:150], 2), np.tile(Y[:150], 2)).check().score > 0


def test_three_rows_are_too_few():
    assert qpe_k([1, 2, 3], [2, 1, 5]).status == Status.TOO_FEW_ROWS


@pytest.mark.parametrize("function", [qpe_f, direction])
def test_a_seed_is_not_a_key(function):
    with pytest.raises(TypeError, match="`key`"):
        function(0, X, Y)


def test_direction_lies_between_its_two_pools():
    result = direction(KEY, X, Y)
    bounded = {name: np.tanh(result.terms[name] / scale) for name, scale in SCALES.items()}
    model, real = (weighted_sum(bounded, weights) for weights in (BLEND.model, BLEND.real))
    trust = (result.score / result.identifiability - real) / (model - real)
    assert 0.5 < trust < 1  # The pair is an additive noise model.
    assert result.probability == pytest.approx(float(expit(result.score)), rel=1e-5)
    assert result.probability > 0.9
    assert result.forward == pytest.approx(float(qpe_f(KEY, X, Y).forward), rel=0.01)


def test_the_released_terms_of_direction_keep_their_names():
    released = """kernel_qpe stiff_qpe supple_qpe additive_qpe linear_qpe reweighting crowding
        scale_roughness independence code_length entropy evenness levels"""
    assert set(released.split()) <= direction(KEY, X, Y).terms.keys()


def test_rounding_to_three_digits_hardly_moves_direction():
    rounded = ([float(f"{value:.3g}") for value in column] for column in (X, Y))
    exact = float(direction(KEY, X, Y).score)
    assert direction(KEY, *map(np.array, rounded)).score == pytest.approx(exact, rel=0.2)


def test_the_doses_of_a_design_speak_for_the_cause_but_do_not_decide_a_line():
    """A Gaussian pair with one column cut at its quantiles would look the same."""
    dose = np.repeat(np.arange(15.0), ROWS // 15)
    found = direction(KEY, dose, dose + 8 * X)
    assert found.terms["balance"] > 0
    assert 0.5 < found.probability < 0.9
    # The two differ only in whether the means are evenly spaced, or spaced as normal scores. Even
    # a test that knew both models would expect less evidence than the odds of 9 to 1 that decide.
    means = -np.diff(stats.norm.pdf(stats.norm.ppf(np.linspace(0, 1, 16))))
    misfit = np.var(np.arange(15)) * (1 - np.corrcoef(means, np.arange(15))[0, 1] ** 2)
    assert ROWS / 2 * np.log1p(misfit / 8**2) < np.log(9)


@pytest.mark.parametrize(
    "mechanism",
    [
        lambda x, u: (x.clip(-1, 1).round(), 3 * x.clip(-1, 1).round() ** 2 + u),
        lambda x, u: (x, x**2 + 0.3 * u > 1),
    ],
    ids=["three levels", "binary effect"],
)
def test_direction_judges_a_discrete_column(mechanism):
    pair = mechanism(*np.random.default_rng(4).normal(size=(2, 1000)))
    assert direction(KEY, *np.array(pair, float)).probability > 0.9


@pytest.mark.parametrize("noise", [np.positive, np.square], ids=["Gaussian", "with a spike"])
def test_direction_leans_to_a_binary_cause_that_shifts_its_effect(noise):
    """A model of the levels fits these almost as well backwards, so they are not decided."""
    x, u = np.random.default_rng(4).normal(size=(2, 1000))
    shift = 2 if noise is np.square else 3
    assert direction(KEY, 1.0 * (x > 0), shift * (x > 0) + noise(u)).probability > 0.55


@pytest.mark.parametrize(
    "mechanism",
    [
        lambda x, u: (x, np.exp(u)),
        lambda x, u: (x, x + u),
        lambda x, u: (x, x + u > 0),
        lambda x, u: (x, np.digitize(2 * x + u, [-1, 0, 3])),
        lambda x, u: (x > 1, x + u > 0),
        lambda x, u: (np.sign(x.round()), np.sign(u.round())),
    ],
    ids=["independent", "Gaussian", "thresholded", "cut", "two binary", "independent levels"],
)
def test_direction_is_undecided_where_nothing_can_be_known(mechanism):
    samples = np.random.default_rng(3).normal(size=(4, 2, ROWS))
    found = np.array([direction(KEY, *mechanism(x, u)).probability for x, u in samples])
    assert np.all((found > 0.1) & (found < 0.9))
