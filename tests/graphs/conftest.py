import numpy as np
import pytest

from qpejax import Status, make_prior
from qpejax.core.data import as_data
from qpejax.graphs.pipeline import Settings, prepare
from qpejax.graphs.search.rules import background_of


@pytest.fixture
def system():
    """300 × 5 samples of 3 → 0 → 4 ← 1 and 0 → 2, and that graph. One shape shares compiles."""
    noise = np.random.default_rng(0).normal(size=(5, 300))
    x3, x1 = noise[3], noise[1]
    x0 = 2 * np.sin(1.5 * x3) + 0.5 * noise[0]
    x4 = np.cos(1.5 * x0) + 0.7 * x1**2 + 0.4 * noise[4]
    x2 = 0.5 * x0**2 + 0.4 * noise[2]
    graph = np.zeros((5, 5), bool)
    graph[[3, 0, 1, 0], [0, 4, 4, 2]] = True
    return np.stack([x0, x1, x2, x3, x4], axis=1), graph


@pytest.fixture(params=["nan", "infinity", "constant", "copy", "three rows"])
def spoiled(request, system):
    """Data and a mask from which no answer may come, and the status that says why."""
    data, mask = system[0], np.ones(300, bool)
    match request.param:
        case "nan" | "infinity":
            data[7, 2], status = float(request.param), Status.NON_FINITE
        case "constant":
            data[:, 1], status = 3.3, Status.CONSTANT_COLUMN
        case "copy":
            data[:, 1], status = 32 - 1.8 * data[:, 4], Status.DUPLICATE_COLUMNS
        case _:
            mask[3:], status = False, Status.TOO_FEW_ROWS
    return data, mask, status


@pytest.fixture
def problem_of():
    """Set up the search on five columns, numbered as they are given."""

    def build(data, **knowledge):
        known = background_of(make_prior(5, **knowledge), np.float32)
        return prepare(as_data(data), known, Settings(), np.arange(5, dtype=np.int32)).problem

    return build
