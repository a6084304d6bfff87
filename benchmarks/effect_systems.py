"""Confounded tables whose true changes in the mean and the quantiles are known by simulation."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import expit

LEVELS = 0.1, 0.5, 0.9
GROUP_SIZE = 10


class Drawn(NamedTuple):
    cause: np.ndarray
    outcome: np.ndarray
    covariates: np.ndarray
    groups: np.ndarray | None


class Parts(NamedTuple):
    z: np.ndarray  # Two confounders, one normal and one binary.
    w: np.ndarray
    level: np.ndarray  # Of the row's group. It is not observed.
    uniform: np.ndarray
    noise: np.ndarray


CAUSES = {
    "continuous": lambda p: 0.6 * p.z + 0.4 * p.w + 0.8 * p.noise,
    "binary": lambda p: 1.0 * (p.uniform < expit(0.8 * p.z + p.w - 0.5)),
    "rare": lambda p: 1.0 * (p.uniform < expit(0.7 * p.z - 3)),
    "within groups": lambda p: 0.4 * p.z + 0.6 * p.level + 0.7 * p.noise,
    "binary within groups": lambda p: 1.0 * (p.uniform < expit(0.5 * p.z + 0.7 * p.level)),
    "by group": lambda p: 1.0 * (np.sin(1000 * p.level) > 0),
}
OUTCOMES = {
    "linear": lambda x, p: 0.5 * x + p.z + p.w + p.noise,
    "curved": lambda x, p: np.sin(1.5 * x) + p.z**2 / 2 + 0.6 * p.noise,
    "skewed": lambda x, p: np.tanh(x) + p.z + np.exp(0.6 * p.noise),
    "growing spread": lambda x, p: 0.5 * x * (1 + p.z) + np.exp(0.3 * x) * p.noise,
    "yes/no outcome": lambda x, p: 1.0 * (p.uniform < expit(x - p.z + p.w - 1)),
    "grouped": lambda x, p: 0.5 * x + p.z + p.level + p.noise,
}
KINDS = {
    f"{cause} cause, {outcome}": (CAUSES[cause], OUTCOMES[outcome])
    for cause, outcomes in {
        "continuous": ["linear", "curved", "skewed", "growing spread", "yes/no outcome"],
        "binary": ["curved", "skewed", "growing spread", "yes/no outcome"],
        "rare": ["linear", "yes/no outcome"],
        "within groups": ["grouped"],
        "binary within groups": ["grouped"],
        "by group": ["grouped"],
    }.items()
    for outcome in outcomes
}


def draw(kind, random, rows, value=None):
    """With `value`, the cause is set to it. Four of the six covariates are irrelevant."""
    covariates, groups = random.normal(size=(rows, 6)), np.arange(rows) // GROUP_SIZE
    covariates[:, 1] = covariates[:, 1] > 0
    shared = *covariates.T[:2], random.normal(size=rows)[groups]
    first, second = (Parts(*shared, random.random(rows), random.normal(size=rows)) for _ in "xy")
    assign, respond = KINDS[kind]
    cause = assign(first) if value is None else np.full(rows, value)
    return Drawn(cause, respond(cause, second), covariates, groups if "group" in kind else None)


@functools.cache
def truth(kind):
    """The values to compare, and the changes in the mean and the quantiles between them."""
    natural = draw(kind, np.random.default_rng(0), 10**5).cause
    values = (0, 1) if len(set(natural)) == 2 else np.quantile(natural, [0.1, 0.9])
    first, last = (draw(kind, np.random.default_rng(0), 10**6, v).outcome for v in values)
    return values, (last - first).mean(), np.quantile(last, LEVELS) - np.quantile(first, LEVELS)
