import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from qpejax import Status, fico, qpe_k
from qpejax.batching import bootstrap, planning, sweep
from qpejax.datasets import load_pairs

pytestmark = pytest.mark.slow

EPOCH = 1.7e9


def total(values, *, mask):
    return jnp.where(mask[:, None], values, 0).sum(0), mask.sum()


def test_unequal_lengths_come_back_in_input_order():
    rng = np.random.default_rng(0)
    tables = [rng.integers(9, size=(rows, 2)) for rows in (300, 3, 1500, 0, 128, 129, 7)]
    sums, rows = sweep(total, tables)
    assert rows.tolist() == [len(table) for table in tables]
    np.testing.assert_array_equal(sums, [table.sum(0) for table in tables])
    masks = [table[:, 0] > 4 for table in tables]
    expected = [table[mask].sum(0) for table, mask in zip(tables, masks, strict=True)]
    np.testing.assert_array_equal(sweep(total, tables, mask=masks)[0], expected)


def test_results_that_grow_with_the_rows_are_refused():
    with pytest.raises(ValueError, match="cannot be stacked"):
        sweep(lambda x, mask: x, [np.ones(5), np.ones(500)])


def test_tuebingen_takes_eight_compilations(data_folder, reference_folder, one_device, caplog):
    pairs = load_pairs("Tuebingen")
    jax.clear_caches()
    with jax.log_compiles():
        result = sweep(qpe_k, [p.x for p in pairs], [p.y for p in pairs], mesh=one_device)
    assert 0 < sum("Finished XLA compilation" in line for line in caplog.messages) <= 8
    published = pd.read_csv(reference_folder / "qpe_k.csv").query("set == 'Tuebingen'")
    ratios = published.effect_to_cause / published.cause_to_effect
    signs = np.where([pair.x_causes_y for pair in pairs], 1, -1)
    np.testing.assert_allclose(result.score, signs * np.log(ratios), atol=2e-3)


def test_timestamps_survive_whatever_the_masked_rows_hold(pairs):
    x, y = pairs
    mask = np.arange(128) < np.arange(100, 119)[:, None]
    expected = [qpe_k(a, b, mask=m).score for a, b, m in zip(x, y, mask, strict=True)]
    stamps = np.where(mask, x + EPOCH, 1e30)
    np.testing.assert_allclose(sweep(qpe_k, stamps, y, mask=mask).score, expected, atol=1e-3)
    ragged = [[row[keep] for row, keep in zip(each, mask, strict=True)] for each in (stamps, y)]
    np.testing.assert_allclose(sweep(qpe_k, *ragged).score, expected, atol=1e-3)


def test_timestamps_survive_in_a_partial(pairs):
    x, y = pairs
    keep = np.arange(128) < 100
    stamps = np.where(keep, x[0] + EPOCH, -1e30)
    fn = functools.partial(qpe_k, stamps, mask=keep)
    expected = [qpe_k(x[0], each, mask=keep).score for each in y]
    outcomes = np.where(keep, y + EPOCH, 1e30)
    np.testing.assert_allclose(sweep(fn, outcomes).score, expected, atol=1e-3)


def test_own_functions_get_their_values_unchanged():
    values = np.array([[100.0, 250.0], [-3.0, 0.5]])
    np.testing.assert_array_equal(sweep(lambda x: x, values), values)
    drawn = bootstrap(jax.random.key(0), lambda x: x, values[0], resamples=20)
    assert set(drawn.ravel().tolist()) == {100.0, 250.0}


@pytest.mark.parametrize("row", [EPOCH + np.arange(4), 1e300 * np.arange(4)])
def test_narrowing_that_spoils_values_is_reported(row):
    with pytest.warns(RuntimeWarning, match=r"`batches\[0\]` varies in digits"):
        sweep(jnp.std, row[None])
    with pytest.warns(RuntimeWarning, match="`fn` varies in digits"):
        sweep(functools.partial(jnp.add, row), np.ones(1))


def test_integers_do_not_wrap_round():
    with pytest.raises(ValueError, match="integers beyond int32"):
        sweep(jnp.max, np.array([[1, 2**40]]))


def test_float64_is_honoured(float64):
    values = EPOCH + np.array([[0.25, 0.5]])
    assert sweep(jnp.diff, values).tolist() == [[0.25]]


def test_wrappers_that_borrow_an_estimators_name_are_not_centred(pairs):
    x, y = (each[:6] for each in pairs)
    expected = [qpe_k(a, b).score for a, b in zip(x, y, strict=True)]
    nested = sweep(jax.vmap(qpe_k), x.reshape(2, 3, -1), y.reshape(2, 3, -1))
    np.testing.assert_allclose(nested.score.ravel(), expected, atol=1e-3)
    np.testing.assert_array_equal(
        sweep(functools.wraps(qpe_k)(lambda x, y: x), x, y), np.float32(x)
    )
    np.testing.assert_allclose(sweep(jax.jit(qpe_k), x + EPOCH, y).score, expected, atol=1e-3)


def test_an_outlier_in_bound_data_harms_only_the_masks_that_count_it(pairs):
    x, y = (each[0] for each in pairs)
    x[0], masks = 1e12, np.arange(128) >= np.array([[1], [0]])
    found = sweep(functools.partial(qpe_k, x), np.stack([y, y]), mask=masks)
    assert found.score[0] == pytest.approx(float(qpe_k(x[1:], y[1:]).score), abs=1e-3)


def test_pandas_objects_can_be_bound():
    fn = functools.partial(total, mask=pd.Series([True, False, True]))
    assert sweep(fn, np.arange(6).reshape(2, 3, 1))[0].tolist() == [[2], [8]]


def test_an_empty_list_is_a_mask():
    assert sweep(lambda _, mask: mask.sum(), [[], [1.0]], mask=[[], [True]]).tolist() == [0, 1]


def test_an_empty_data_set_alone_in_its_bucket_fails_alone():
    x, noise = np.random.default_rng(0).normal(size=(2, 300))
    found = sweep(qpe_k, [x[:0], x], [x[:0], x**2 + noise])
    assert found.status.tolist() == [Status.TOO_FEW_ROWS, Status.OK]


def test_padding_stays_within_a_round_limit():
    lengths = [100, 1990, 10_300]
    rows = sweep(lambda x, mask: len(x), [np.ones(n) for n in lengths])
    assert rows.tolist() == [128, 2000, 11_000]


def test_a_refusal_comes_before_any_work(monkeypatch):
    monkeypatch.setattr(planning, "make_plan", lambda *_: pytest.fail("work began"))
    with pytest.raises(ValueError, match="nystrom_scores"):
        sweep(fico, [np.ones((100, 2)), np.ones((20_000, 2))])
