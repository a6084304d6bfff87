import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def people():
    """Numbers of unequal widths, with gaps in the middle column."""
    rng = np.random.default_rng(2)
    weight = rng.normal(95, 20, 60).round(1)
    weight[2::5] = np.nan
    return pd.DataFrame(
        {"age": rng.integers(5, 90, 60), "weight": weight, "change": rng.normal(size=60).round(3)}
    )


@pytest.fixture
def saved(tmp_path):
    """The path of a file with this text or these bytes, or that this function wrote."""

    def save(content, name="table"):
        path = tmp_path / name
        if callable(content):
            content(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
