import numpy as np
import pandas as pd
import pytest

from qpejax import discover


@pytest.fixture
def clean():
    """dose → response, and a bystander. Tests keep to this shape, so that it compiles once."""
    dose, noise, other = np.random.default_rng(0).normal(size=(3, 300))
    return pd.DataFrame({"response": dose**2 + noise, "dose": dose, "other": other})


@pytest.fixture
def assert_clean_answer(clean):
    def check(found):
        expected = discover(clean)
        assert found.names == expected.names
        assert list(found.to_networkx().edges) == [("dose", "response")]
        np.testing.assert_array_equal(found.order, expected.order)
        np.testing.assert_allclose(found.p_values, expected.p_values, atol=0.01)

    return check
