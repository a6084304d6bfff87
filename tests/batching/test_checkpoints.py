from functools import partial

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from qpejax import qpe_k, sweep
from qpejax.batching import checkpoints, fingerprints

VALUES = np.arange(120, dtype=np.float32).reshape(40, 3)
SETTINGS = {"factor": 2.0}


def total(values, factor=1.0, power=1, mask=None):
    return factor * (values**power).sum(where=mask)


def reads_a_global(values):
    return SETTINGS["factor"] * values.sum()


@pytest.fixture(autouse=True)
def a_file_for_each_chunk(monkeypatch):
    monkeypatch.setattr(checkpoints, "_LEAST_SECONDS", 0)
    monkeypatch.setattr(checkpoints, "_SHARE_AT_RISK", 0)


def rewrite(path, **changes):
    with np.load(path) as kept:
        arrays = dict(kept)
    np.savez(path, **arrays | {name: change(arrays[name]) for name, change in changes.items()})


def test_results_of_unequal_lengths_come_back_whole_and_compile_nothing(tmp_path, compiles):
    xs = [np.random.default_rng(n).normal(size=n) for n in (100, 300, 90, 5, 280)]
    ys = [np.sin(3 * x) + x[::-1] for x in xs]
    first = sweep(qpe_k, xs, ys, checkpoint=tmp_path / "new" / "folder")
    np.testing.assert_array_equal(first.score, sweep(qpe_k, xs, ys).score)
    compiles.clear()
    again = sweep(qpe_k, xs, ys, checkpoint=str(tmp_path / "new" / "folder"))
    assert not compiles
    jax.tree.map(np.testing.assert_array_equal, again, first)


def test_only_what_is_missing_or_damaged_is_redone_even_on_other_devices(tmp_path, one_device):
    sweep(total, VALUES, checkpoint=tmp_path)
    missing, cut, garbled, *others = sorted(tmp_path.iterdir())
    kept = np.concatenate([np.load(path)["indices"] for path in others])
    for path in others:  # Marked, so that a kept result can be told from a new one.
        rewrite(path, result=np.negative)
    missing.rename(missing.with_suffix(".part"))
    cut.write_bytes(cut.read_bytes()[:-40])
    garbled.write_bytes(b"")
    found = sweep(total, VALUES, checkpoint=tmp_path, mesh=one_device)
    assert 0 < len(kept) < 40
    np.testing.assert_array_equal(found, np.where(np.isin(range(40), kept), -1, 1) * VALUES.sum(1))


def test_an_interrupt_keeps_the_chunks_that_were_waiting_for_a_file(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "_LEAST_SECONDS", 1e9)
    add, added = checkpoints.Checkpoint.add, []

    def interrupted(self, indices, results):
        add(self, indices, results)
        added.append(indices)
        if len(added) == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(checkpoints.Checkpoint, "add", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sweep(total, VALUES, checkpoint=tmp_path)
    kept = [np.load(path)["indices"] for path in sorted(tmp_path.iterdir())]
    assert len(kept) == 2
    np.testing.assert_array_equal(np.concatenate(kept), np.concatenate(added))


def test_keys_and_rare_types_are_kept(tmp_path):
    def draw(key):
        return {
            "key": jax.random.fold_in(key, 1),
            "half": jax.random.normal(key, (2,), jnp.bfloat16),
        }

    keys = jax.random.split(jax.random.key(0), 9)
    first, again = (sweep(draw, keys, checkpoint=tmp_path) for _ in range(2))
    chex.assert_trees_all_equal(again, first)


@pytest.mark.parametrize(
    ("fn", "values", "mask", "cause"),
    [
        (partial(total, factor=2.0), np.where(VALUES == 100, 0, VALUES), None, "other data"),
        (partial(total, factor=2.0), VALUES[::-1], None, "other data"),
        (partial(total, factor=2.0), VALUES[:30], None, "other data"),
        (partial(total, factor=2.0), VALUES, VALUES != 100, "other data or masks"),
        (partial(total, factor=3.0), VALUES, None, "other arguments"),
        (partial(total, factor=2.0, power=2), VALUES, None, "other arguments"),
        (jnp.sum, VALUES, None, "another `fn`"),
    ],
)
def test_another_call_is_refused_and_nothing_is_lost(tmp_path, fn, values, mask, cause):
    sweep(partial(total, factor=2.0), VALUES, checkpoint=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ValueError, match=cause):
        sweep(fn, values, mask=mask, checkpoint=tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_new_lambda_goes_on_unless_a_variable_that_it_reads_has_changed(tmp_path, monkeypatch):
    sweep(lambda values: reads_a_global(values), VALUES, checkpoint=tmp_path)
    again = sweep(lambda values: reads_a_global(values), VALUES, checkpoint=tmp_path)
    np.testing.assert_array_equal(again, 2 * VALUES.sum(1))
    monkeypatch.setitem(SETTINGS, "factor", 3.0)
    with pytest.raises(ValueError, match="computes something else"):
        sweep(lambda values: reads_a_global(values), VALUES, checkpoint=tmp_path)


def test_a_change_that_only_long_data_sets_meet_is_refused(tmp_path):
    def scaled(factor):
        return lambda values, mask: values.sum() * (factor if len(values) > 200 else 1)

    sweep(scaled(1), [np.ones(9), np.ones(300)], checkpoint=tmp_path)
    with pytest.raises(ValueError, match="computes something else"):
        sweep(scaled(2), [np.ones(9), np.ones(300)], checkpoint=tmp_path)


def test_a_later_release_goes_on_with_a_warning(tmp_path, monkeypatch):
    sweep(total, VALUES, checkpoint=tmp_path)
    for path in tmp_path.iterdir():
        rewrite(path, program=lambda _: "another", result=np.negative)
    monkeypatch.setattr(fingerprints, "source_digest", lambda: "later")
    with pytest.warns(RuntimeWarning, match="cannot be checked"):
        np.testing.assert_array_equal(sweep(total, VALUES, checkpoint=tmp_path), -VALUES.sum(1))


def test_a_later_format_and_a_bad_folder_are_refused(tmp_path):
    sweep(total, VALUES, checkpoint=tmp_path)
    rewrite(path := min(tmp_path.iterdir()), format_version=lambda version: version + 1)
    with pytest.raises(ValueError, match="format_version 2"):
        sweep(total, VALUES, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="is a file"):
        sweep(total, VALUES, checkpoint=path)
    with pytest.raises(TypeError, match="`checkpoint`"):
        sweep(total, VALUES, checkpoint=True)
