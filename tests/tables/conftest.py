import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def clean():
    """dose → response, and a bystander."""
    dose, noise, other = np.random.default_rng(0).normal(size=(3, 300))
    return pd.DataFrame({"response": dose**2 + noise, "dose": dose, "other": other})


@pytest.fixture
def assert_clean_answer(clean):
    """The search gets the clean table, perhaps in other units."""

    def unit_free(data):
        return (data - data.min(0)) / np.ptp(data, axis=0)

    def check(prepared):
        assert prepared.names == tuple(clean.columns)
        assert (prepared.inflation == 1).all()
        assert not prepared.categorical.any()
        np.testing.assert_allclose(unit_free(prepared.data), unit_free(clean.to_numpy()), atol=1e-5)

    return check
