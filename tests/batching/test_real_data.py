"""The main jobs on real input, through a CPU's branches and an accelerator's."""

import csv
import itertools

import jax
import numpy as np
import pytest

from qpejax import fico, qpe_f, qpe_k, qpe_k_matrix, sweep
from qpejax.datasets import load_graphs, load_pairs

pytestmark = pytest.mark.slow


def reference(folder, file, name):
    with (folder / file).open() as lines:
        return [row for row in csv.DictReader(lines) if row["set"] == name]


def tuebingen():
    """Cause first."""
    pairs = load_pairs("Tuebingen")
    return zip(*((p.x, p.y) if p.x_causes_y else (p.y, p.x) for p in pairs), strict=True)


def test_a_sweep_of_qpe_k_matches_the_reference(data_folder, reference_folder, platform):
    found, rows = sweep(qpe_k, *tuebingen()), reference(reference_folder, "qpe_k.csv", "Tuebingen")
    wanted = np.array([[row["cause_to_effect"], row["effect_to_cause"]] for row in rows], float)
    np.testing.assert_allclose(np.stack([found.forward, found.backward], 1), wanted, rtol=1e-3)


def test_an_accelerators_sweep_of_qpe_f_matches_a_cpus_loop(data_folder, request):
    pairs = [(x, y) for x, y in zip(*tuebingen(), strict=True) if 256 < len(x) <= 512][:8]
    keys = jax.random.split(jax.random.key(0), len(pairs))
    looped = [qpe_f(keys[0], x, y).score for x, y in pairs]
    request.getfixturevalue("as_accelerator")
    found = sweep(qpe_f, keys, *zip(*pairs, strict=True)).check()
    np.testing.assert_allclose(found.score, looped, atol=0.01)


def test_fico_and_all_pairs_of_sachs(data_folder, reference_folder, platform):
    [sachs], [row] = load_graphs("sachs"), reference(reference_folder, "fico.csv", "sachs")
    assert fico(sachs.data).order.tolist() == [int(column) for column in row["order"].split()]
    first, second = np.transpose(list(itertools.combinations(range(11), 2)))
    pairs = sweep(qpe_k, sachs.data.T[first], sachs.data.T[second]).check()
    np.testing.assert_allclose(
        qpe_k_matrix(sachs.data).score[first, second], pairs.score, atol=1e-3
    )
