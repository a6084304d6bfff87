import numpy as np
import pandas as pd
import platformdirs
import pytest


@pytest.fixture(autouse=True)
def cache_folder(monkeypatch, tmp_path_factory):
    """No test touches the user's own cache."""
    home = tmp_path_factory.mktemp("cache")
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda *_, **__: home)
    # A command with its cache on would not share the programs that other tests have compiled.
    monkeypatch.setenv("QPEJAX_NO_CACHE", "1")
    return home / "compiled"


@pytest.fixture
def table():
    dose, noise, other = np.random.default_rng(0).normal(size=(3, 300))
    columns = {"réponse": 1500 + 400 * (dose**2 + noise), "dose": dose, "other": 900 + 200 * other}
    return pd.DataFrame(columns).round({"réponse": 2, "dose": 3, "other": 0})
