"""Fit the weights of a `Blend`. `signs` are 1 where positive log-odds are right, and else −1."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit


def _named(names, weights):
    return {name: round(float(weight), 2) for name, weight in zip(names, weights, strict=True)}


def fit_weights(terms, signs, shares, ridge, given=0):
    """A logistic regression on the DataFrame `terms`, whose log-odds add to `given`."""
    x, shares = terms.to_numpy(float), shares / shares.sum()

    def loss(weights):
        odds = signs * (given + x @ weights)
        value = ridge / 2 * weights @ weights - shares @ log_expit(odds)
        return value, ridge * weights - x.T @ (shares * signs * expit(-odds))

    return _named(terms, minimize(loss, np.zeros(x.shape[1]), jac=True).x)


def fit_trust(tests, model_odds, real_odds, signs, shares, ridge):
    """The weights of the tests of fit under which the blend of two pools predicts best."""
    tests, shares = tests.assign(constant=1.0), shares / shares.sum()
    x, gap = tests.to_numpy(float), model_odds - real_odds

    def loss(weights):
        trust = expit(x @ weights)
        odds = signs * (real_odds + trust * gap)
        pull = shares * signs * expit(-odds) * gap * trust * (1 - trust)
        return ridge / 2 * weights @ weights - shares @ log_expit(
            odds
        ), ridge * weights - x.T @ pull

    return _named(tests, minimize(loss, np.zeros(x.shape[1]), jac=True).x)
