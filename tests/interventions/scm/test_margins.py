"""The latent axis: each value has an interval, and every point of that interval gives it back."""

import jax
import numpy as np
import pytest

from qpejax.interventions.scm.margins import fit_margin, from_latent, to_latent

RANDOM, ROWS = np.random.default_rng(0), 500
NORMAL, COUNT = RANDOM.normal(size=ROWS), RANDOM.poisson(30, ROWS)
SPIKE = RANDOM.random(ROWS) < 0.6
COLUMNS = {
    "continuous": NORMAL,
    "ordinal": np.digitize(NORMAL, [-1, 0, 1.5]) ** 2,
    "count": COUNT,
    "censored at both ends": np.clip(NORMAL, -0.5, 1),
    "a spike on the lattice": np.where(SPIKE, 0, COUNT),
    "a spike off the lattice, at the median": np.where(SPIKE, 30.3, COUNT),
}


@jax.jit
def decoded(values):
    """The values at three points of each interval, and along the whole axis."""
    margin = fit_margin(values, np.ones(ROWS, bool), np.False_)
    low, high = to_latent(margin, values)
    inside = [from_latent(margin, low + share * (high - low)) for share in (0.02, 0.5, 0.98)]
    return inside, from_latent(margin, np.linspace(-4, 4, 1001, dtype=np.float32))


@pytest.mark.parametrize("name", COLUMNS)
def test_an_interval_gives_its_value_back(name):
    values = np.float32(COLUMNS[name])
    inside, along = decoded(values)
    # A spike between two lattice points takes its interval out of the nearer one's.
    exact = ~((values == 30) & (name == "a spike off the lattice, at the median"))
    for found in inside:
        np.testing.assert_allclose(found[exact], values[exact], atol=1e-5)
    if "lattice" in name or name in ("ordinal", "count"):
        assert ((along == np.round(along)) | np.isin(along, values)).all()
