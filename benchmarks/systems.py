"""Simulated tables for the graph benchmarks: linear Gaussian, mixed with flaws, and hubs."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

DISCRETE_KINDS = ("binary", "ordered", "count", "spike", "category")
FLAWS = ("plain", "hidden causes", "measurement error")
HUBS = {"hubs": False, "hubs, measurement error": True}


class System(NamedTuple):
    data: np.ndarray
    adjacency: np.ndarray
    categorical: np.ndarray


def _standard(values):
    return (values - values.mean(0)) / np.maximum(values.std(0), 1e-9)


def _random_graph(random, columns, degree):
    return np.triu(random.random((columns, columns)) < degree / (columns - 1), 1)


def _shuffled(random, data, adjacency, categorical, kept):
    kept = random.permutation(kept)
    return System(data[:, kept], adjacency[np.ix_(kept, kept)], categorical[kept])


def linear_gaussian(seed, columns, degree, rows=1000, weights=(0.25, 1)):
    """`weights` of either sign, and noise scales of 0.7 to 1.4, standardized afterwards."""
    random = np.random.default_rng(seed)
    adjacency = _random_graph(random, columns, degree)
    sizes, signs = (
        random.uniform(*weights, adjacency.shape),
        random.choice([-1, 1], adjacency.shape),
    )
    data = random.normal(size=(rows, columns)) * random.uniform(0.7, 1.4, columns)
    for column in range(columns):
        parents = adjacency[:, column]
        data[:, column] += data[:, parents] @ (sizes * signs)[parents, column]
    return _shuffled(random, _standard(data), adjacency, np.zeros(columns, bool), columns)


def _response(random, cause, categorical):
    if categorical:
        return _standard(random.normal(size=int(cause.max()) + 1)[cause.astype(int)])
    x = _standard(cause) + random.normal(0, 0.3)
    shapes = [
        x,
        x,
        np.tanh(1.5 * x),
        np.logaddexp(0, 2 * x),
        np.sqrt(1 + 2 * x**2),
        np.sin(1.5 * x),
    ]
    return random.choice([-1, 1]) * _standard(shapes[random.integers(len(shapes))])


def _signal(random, data, parents, categorical):
    terms = [
        random.uniform(0.5, 1) * _response(random, data[:, i], categorical[i]) for i in parents
    ]
    if len(terms) > 1 and random.random() < 0.25:
        terms.append(0.5 * np.tanh(terms[0]) * terms[1])
    return sum(terms, np.zeros(len(data)))


def _noise(random, rows):
    laws = [random.normal, random.normal, random.uniform, random.laplace, random.gumbel]
    return _standard(laws[random.integers(len(laws))](size=rows))


def _column(random, kind, draw_signal):
    signal = draw_signal()
    rows = len(signal)
    if kind == "binary":
        return random.random(rows) < expit(1.8 * signal + random.normal(0, 0.6))
    if kind == "category":
        logits = np.stack([1.3 * draw_signal() for _ in range(random.integers(3, 6))])
        return (logits + random.gumbel(size=logits.shape)).argmax(0)
    if kind == "count":
        mean = np.exp(random.uniform(0, 2.5) + 1.5 * np.tanh(0.45 * signal))
        return random.poisson(mean * random.gamma(*random.choice([(1e4, 1e-4), (5, 0.2)]), rows))
    spread = np.exp(0.3 * np.tanh(draw_signal())) if random.random() < 0.3 else 1
    latent = signal + random.uniform(0.4, 0.9) * spread * _noise(random, rows)
    if kind == "ordered":
        shares = np.cumsum(random.dirichlet(np.full(random.integers(3, 8), 4.0)))[:-1]
        return np.digitize(latent, np.quantile(latent, shares))
    if kind == "spike":
        floor = np.quantile(latent, random.uniform(0.15, 0.5))
        return random.choice([-1, 1]) * np.maximum(latent - floor, 0)
    return np.exp(0.5 * _standard(latent)) if random.random() < 0.2 else latent


def _mismeasured(random, column, kind):
    if kind == "continuous":
        return column + random.uniform(0.2, 0.5) * column.std() * random.normal(size=len(column))
    return np.where(random.random(len(column)) < 0.08, random.permutation(column), column)


def mixed(seed, flaw, columns=10, rows=1000):
    """Half of the columns are continuous, and the others take turns among `DISCRETE_KINDS`."""
    random = np.random.default_rng([seed, FLAWS.index(flaw)])
    hidden = 2 if flaw == "hidden causes" else 0
    kinds = [*np.resize(DISCRETE_KINDS, columns // 2), *["continuous"] * (columns - columns // 2)]
    kinds = ["continuous"] * hidden + random.permutation(kinds).tolist()
    adjacency = np.pad(_random_graph(random, columns, random.uniform(2, 3)), (hidden, 0))
    for cause in range(hidden):
        adjacency[cause, hidden + random.choice(columns, random.integers(2, 4), replace=False)] = (
            True
        )
    data, categorical = np.zeros((rows, len(kinds))), np.array(kinds) == "category"
    for column, kind in enumerate(kinds):
        parents = np.flatnonzero(adjacency[:, column])
        data[:, column] = _column(
            random, kind, lambda parents=parents: _signal(random, data, parents, categorical)
        )
    if flaw == "measurement error":
        data = np.stack(
            [_mismeasured(random, *each) for each in zip(data.T, kinds, strict=True)], 1
        )
    return _shuffled(random, data, adjacency, categorical, np.arange(hidden, len(kinds)))


def hubs(seed, error, columns=10, rows=1000):
    """A few columns drive many others closely, so that siblings are near copies of one signal."""
    random = np.random.default_rng(seed)
    adjacency, data = np.zeros((columns, columns), bool), np.zeros((rows, columns))
    for column in range(columns):
        count = random.choice(3, p=[0.1, 0.75, 0.15]) if column > 1 else column
        pull = (1 + adjacency.sum(1)[:column]) ** 2.0
        parents = random.choice(column, count, replace=False, p=pull / pull.sum()) if count else []
        adjacency[parents, column] = True
        signal = _standard(_signal(random, data, parents, np.zeros(columns, bool)))
        data[:, column] = _standard(signal + random.uniform(0.05, 0.4) * _noise(random, rows))
    if error:
        data = np.stack([_mismeasured(random, column, "continuous") for column in data.T], 1)
    return _shuffled(random, data, adjacency, np.zeros(columns, bool), columns)
