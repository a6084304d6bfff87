"""One system with every kind of column, whose truth is known, and one fit of it."""

import jax
import numpy as np
import pytest
from scipy.special import expit

from qpejax import fit_model

NAMES = ("age", "dose", "blood", "relief", "site", "cured", "visits", "cost")
EDGES = [(0, 1), (0, 3), (1, 2), (2, 3), (0, 4), (1, 5), (4, 5), (1, 6), (5, 7)]
SITE_EFFECTS = np.array([0.0, 1.5, -1.0])


class Clinic:
    """age confounds dose and relief, blood mediates, and dose also widens blood's spread."""

    adjacency = np.zeros((8, 8), bool)
    adjacency[tuple(np.transpose(EDGES))] = True
    categorical = np.arange(8) == 4

    @staticmethod
    def rows(n, dose=None, seed=0):
        random = np.random.default_rng(seed)
        noise, chance = random.normal(size=(5, n)), random.uniform(size=n)
        age = noise[0]
        dose = 0.7 * age + noise[1] if dose is None else np.broadcast_to(dose, n)
        blood = np.sin(dose) + 0.4 * np.exp(0.3 * dose) * noise[2]
        relief = 2 * blood - 1.5 * age + 0.5 * noise[3]
        site = (age[:, None] * [0, 1, -1] + random.gumbel(size=(n, 3))).argmax(1)
        cured = chance < expit(dose + SITE_EFFECTS[site])
        visits = random.poisson(np.exp(1.5 + 0.5 * dose))
        cost = np.maximum(2 * cured + noise[4] - 0.5, 0)
        return np.column_stack([age, dose, blood, relief, site, cured, visits, cost])

    @classmethod
    def fit(cls, data, **options):
        options = {"categorical": cls.categorical, **options}
        return fit_model(jax.random.key(0), data, cls.adjacency, **options)


@pytest.fixture(scope="session")
def clinic():
    return Clinic


@pytest.fixture(scope="session")
def data():
    return Clinic.rows(3000)


@pytest.fixture(scope="session")
def model(data):
    return Clinic.fit(data).check()
