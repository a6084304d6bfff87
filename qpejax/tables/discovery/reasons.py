"""Say in words which evidence spoke for each edge's direction, and which against."""

import jax
import numpy as np

from qpejax.graphs.pipeline import FinishedSearch

Reasons = dict[tuple[str, str], tuple[str, ...]]

_WORTH_SAYING = 0.25  # In log-odds. It moves an even chance by six points.
# `first` is the column that a positive term favours as the cause, or that has more of a trait.
_WORDS = {
    "asymmetry": "{first} explains {second} better than the reverse",
    "shape": "the noise keeps its shape better if {first} is the cause",
    "outcome": "{second} is a discrete outcome of columns that are not linked to each other",
    "structure": "v-structures or other arrows imply {first} → {second}",
    "margin": "the whole graph fits better with {first} → {second}",
    "tails": "the shocks of {second} look like a mix that includes those of {first}",
    "balance": "the values of {first} are more evenly filled, as in a design",
    "dependence": "{first} is related more closely to the other columns",
    "lattice": "{first} takes only set values",
    "gaps": "{first} has more missing values",
    "measured": "{first} is a measurement, and {second} has few levels",
    "binary": "{first} has only two values",
    "category": "{first} is a category",
    "range": "{first} has longer tails",
    "distinct": "{first} has more distinct values",
}
_PRIOR = "for: prior knowledge rules out the reverse"
BY_DIRECTION = "for: the evidence that `direction` pools, since the table is only this pair"
_NONE = "nothing tells the two directions apart"


def reasons_for(search: FinishedSearch, names: tuple[str, ...]) -> Reasons:
    """For each edge, sentences that start with "for:" or "against:", the weightiest first."""
    start, found, orientation = jax.device_get((search.start, search.findings, search.orientation))
    reasons: Reasons = {}
    for i, j in np.argwhere(found.edges):
        ends, sign = (names[start[i]], names[start[j]]), 1 if orientation.edges[i, j] else -1
        weights = {name: sign * each[i, j] for name, each in orientation.contributions.items()}
        sentences = []
        for name in sorted(weights, key=lambda name: -abs(weights[name])):
            if abs(weights[name]) >= _WORTH_SAYING:
                first, second = ends if found.terms[name][i, j] > 0 else ends[::-1]
                side = "for" if weights[name] > 0 else "against"
                sentences.append(f"{side}: {_WORDS[name].format(first=first, second=second)}")
        edge = ends if sign > 0 else (ends[1], ends[0])
        reasons[edge] = (_PRIOR,) if found.settled[i, j] else tuple(sentences or [_NONE])
    return reasons
