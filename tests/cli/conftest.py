import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def table():
    dose, noise, other = np.random.default_rng(0).normal(size=(3, 300))
    columns = {"réponse": 1500 + 400 * (dose**2 + noise), "dose": dose, "other": 900 + 200 * other}
    return pd.DataFrame(columns).round({"réponse": 2, "dose": 3, "other": 0})
