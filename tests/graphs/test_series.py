"""All tables have four series and nearly 512 steps, so that one compiled search serves them."""

import numpy as np
import pytest
from scipy.signal import lfilter

from qpejax import Status, lagged_graph, make_prior

pytestmark = pytest.mark.slow

NOISE = np.random.default_rng(0).normal(size=(4, 500))


def later(series, steps):
    return np.append(np.zeros(steps), series[:-steps])


def chain():
    """0 acts on 1 after two steps, and 1 on 2 after one. Series 0 remembers itself."""
    a = lfilter([1], [1, -0.6], NOISE[0])
    b = later(a, 2) + NOISE[1]
    return np.column_stack([a, b, np.tanh(later(b, 1)) + 0.5 * NOISE[2], NOISE[3]])


def links(found):
    """(cause, effect, lag) between different series."""
    every = np.concatenate([found.adjacency[None], found.lagged])
    return {(i, j, lag) for lag, i, j in np.argwhere(every).tolist() if i != j}


def search(series, **options):
    return lagged_graph(series, lags=3, **options).check()


CHAIN = {(0, 1, 2), (1, 2, 1)}


def test_direct_links_are_found_at_their_lags_and_the_indirect_one_is_not():
    found = search(chain())
    assert links(found) == CHAIN
    assert found.lagged[0, 0, 0]
    assert (np.asarray(found.lagged_confidence > 0) == found.lagged).all()
    assert min(found.lagged_confidence[1, 0, 1], found.lagged_confidence[0, 1, 2]) > 0.8


def test_a_cause_of_the_spread_alone_and_one_of_a_category():
    a = NOISE[0]
    label = np.array([2, 0, 1])[np.digitize(2 * later(a, 3) + NOISE[2], [-1, 1])]
    series = np.column_stack([a, np.exp(0.6 * later(a, 1)) * NOISE[1], label, NOISE[3]])
    assert links(search(series, categorical=np.arange(4) == 2)) == {(0, 1, 1), (0, 2, 3)}


def test_feedback_and_a_link_within_one_step():
    series = NOISE.T.copy()
    for step in range(1, len(series)):
        series[step, :2] += 0.6 * series[step - 1, 1::-1]
    series[:, 2] += series[:, 1]
    assert links(search(series)) == {(0, 1, 1), (1, 0, 1), (1, 2, 0)}


def test_unrelated_random_walks_have_no_links():
    assert links(search(NOISE.cumsum(1).T)) == set()


def test_gaps_change_no_link():
    observed = np.random.default_rng(1).random((500, 4)) > 0.1
    assert links(search(np.where(observed, chain(), np.nan), observed=observed)) == CHAIN


def test_units_the_order_of_columns_and_masked_rows_change_nothing():
    order, plain = np.array([2, 0, 3, 1]), search(chain())
    padded = np.vstack([chain()[:, order] * [1e3, -1, 1, 1e-3] + 7, np.full((10, 4), np.nan)])
    found = search(padded, mask=np.arange(510) < 500)
    wanted = plain.lagged_confidence[:, order][:, :, order]
    np.testing.assert_allclose(found.lagged_confidence, wanted, atol=2e-3)


@pytest.mark.parametrize("knowledge", [{"forbidden": [(1, 2)]}, {"tiers": [[2], [1]]}])
def test_knowledge_holds_at_every_lag(knowledge):
    found = links(search(chain(), prior=make_prior(4, **knowledge)))
    assert (0, 1, 2) in found
    assert not [link for link in found if link[:2] == (1, 2)]


def test_bad_values_give_a_status_and_no_links():
    series = chain()
    series[7, 0] = np.inf
    found = lagged_graph(series, lags=3)
    assert (found.status, found.lagged.any()) == (Status.NON_FINITE, False)


@pytest.mark.parametrize(("lags", "message"), [(0, "`lags`"), (200, "too many .* 500 unbroken")])
def test_impossible_lags_are_refused(lags, message):
    with pytest.raises(ValueError, match=message):
        lagged_graph(chain(), lags=lags)


def two_pairs(seed, through_shocks, draw="normal"):
    """0 acts on 1 and 3 on 2, within one step. Each series remembers itself."""
    noise = getattr(np.random.default_rng(seed), draw)(size=(500, 4))
    causes = noise if through_shocks else lfilter([1], [1, -0.6], noise, axis=0)
    noise[:, 1:3] += 0.6 * causes[:, [0, 3]]
    return search(lfilter([1], [1, -0.6], noise, axis=0))


@pytest.mark.parametrize("seed", range(4))
def test_correlated_shocks_are_linked_and_undecided(seed):
    found = two_pairs(seed, through_shocks=True)
    assert (found.adjacency.sum(), found.decided.sum()) == (2, 0)


def test_an_arrow_that_passes_on_its_causes_past_is_decided():
    assert np.argwhere(two_pairs(0, through_shocks=False).decided).tolist() == [[0, 1], [3, 2]]


@pytest.mark.parametrize("draw", ["laplace", "uniform"])
def test_long_or_short_tails_point_the_best_guess_the_right_way(draw):
    assert np.argwhere(two_pairs(0, True, draw).adjacency).tolist() == [[0, 1], [3, 2]]


def test_a_series_may_follow_itself_whatever_is_known():
    assert search(chain(), prior=make_prior(4, tiers=[[3], [2], [1], [0]])).lagged[0, 0, 0]


def test_a_weak_link_in_a_long_series_is_found_on_all_rows():
    found = []
    for seed in range(8):
        noise = np.random.default_rng(seed).normal(size=(6, 20_000))
        noise[1] += 0.045 * later(lfilter([1], [1, -0.4], noise[0]), 1)
        found.append(links(search(lfilter([1], [1, -0.4], noise).T)))
    assert found.count({(0, 1, 1)}) >= 7
