import jax
import numpy as np
import pytest

from qpejax.columns.kinds import KINDS
from qpejax.columns.types import column_type, kind_name

ROWS = 2000
RANDOM = np.random.default_rng(0)
A, B = RANDOM.normal(size=(2, ROWS))
COUNTS = RANDOM.poisson(30, ROWS)
compiled_type = jax.jit(column_type)


def described(values, categorical=False):
    padded = np.append(values, [np.nan] * 48).astype(np.float32)
    return compiled_type(padded, np.arange(ROWS + 48) < ROWS, categorical)


@pytest.mark.parametrize(
    ("values", "kind", "atoms", "step"),
    [
        (A, "continuous", [], 0),
        (A > 1, "binary", [0, 1], 0),
        (np.clip(np.round(A), -2, 1), "ordinal", [-2, -1, 0, 1], 0),
        (COUNTS, "count", [], 1),
        (COUNTS * (A > 0), "spiked", [0], 1),
        (np.maximum(A, -2), "spiked", [-2], 0),
        (np.clip(A, -1, 1), "spiked", [-1, 1], 0),
        (A * (B > 0), "spiked", [0], 0),
        (np.select([B > 1, B < -1], [1, -0.5], A), "spiked", [-0.5, 1], 0),
        (np.where(B > 0.5, np.round(A), A), "continuous", [], 0),
    ],
)
@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (-0.3048, 17.3)])
def test_kinds_are_told_in_any_units_and_at_either_end(values, kind, atoms, step, scale, offset):
    found = described(scale * values + offset)
    atoms = sorted(atoms, reverse=scale < 0)
    assert KINDS[found.kind].name == kind
    np.testing.assert_allclose(
        found.atoms[found.shares > 0], scale * np.array(atoms) + offset, 1e-6
    )
    np.testing.assert_allclose(found.shares[: len(atoms)], [np.mean(values == a) for a in atoms])
    assert found.discrete == (kind in ("binary", "ordinal"))
    assert found.step == pytest.approx(abs(scale) * step, rel=1e-4)


@pytest.mark.parametrize(("levels", "discrete"), [(3, True), (16, True), (17, False)])
def test_labels_are_atoms_up_to_the_limit(levels, discrete):
    found = described(np.arange(ROWS) % levels, categorical=True)
    assert KINDS[found.kind].name == "categorical"
    assert (bool(found.discrete), bool(found.ordered)) == (discrete, False)


def test_only_a_common_end_bounds_the_column():
    found = described(RANDOM.negative_binomial(2, 0.15, ROWS))
    assert (found.floor, found.origin, found.ceiling) == (0, 0, np.inf)
    assert described(A).floor == -np.inf


@pytest.mark.parametrize(
    ("values", "name"),
    [
        (COUNTS, "count"),
        (RANDOM.poisson(2, ROWS), "count"),
        (RANDOM.integers(0, 11, ROWS), "ordinal"),
        (np.round(170 + 8 * A, 1), "continuous"),
    ],
)
def test_names_tell_counts_from_ratings_and_rounded_measurements(values, name):
    assert kind_name(int(described(values).kind), values.astype(float)) == name
