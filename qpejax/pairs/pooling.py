"""Pool the evidence for an arrow into log-odds, by how well the causal model fits the data.

    log-odds = trust · Σₖ modelₖ·termₖ + (1 − trust) · Σₖ realₖ·termₖ

Where the model fits, its asymmetries identify the direction, and `model` weights them as
simulations do. Where it does not, they mislead, and `real` holds what real tables have shown.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax

Terms = Mapping[str, Any]  # Arrays that broadcast together, by name.
Weights = dict[str, float]  # A term without a weight does not count.


def weighted_sum(terms: Terms, weights: Weights) -> Any:
    return sum(weight * terms[name] for name, weight in weights.items())


class Blend(NamedTuple):
    fit: Weights  # Of the tests of fit, and of "constant", in the log-odds of trust.
    model: Weights
    real: Weights

    def trust(self, tests: Terms) -> Any:
        """From 0, if the tests of fit reject the model, to 1."""
        return jax.nn.sigmoid(weighted_sum({"constant": 1.0, **tests}, self.fit))

    def contributions(self, terms: Terms, trust: Any) -> dict[str, Any]:
        """What each term adds to the log-odds."""
        return {
            name: terms[name]
            * (trust * self.model.get(name, 0.0) + (1 - trust) * self.real.get(name, 0.0))
            for name in self.model | self.real
        }

    def log_odds(self, terms: Terms, trust: Any) -> Any:
        return sum(self.contributions(terms, trust).values())
