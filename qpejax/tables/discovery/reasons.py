"""Say in words which evidence spoke for each edge's direction, and which against."""

import math

from qpejax.graphs.orientation.confidence import Orientation
from qpejax.graphs.orientation.terms import Findings

_WORTH_SAYING = 0.25  # In log-odds. It moves an even chance by six points.
# `first` is the column that a positive term favours as the cause, or that has more of a trait.
_WORDS = {
    "asymmetry": "{first} explains {second} better than the reverse",
    "outcome": "{second} is a discrete outcome of columns that are not linked to each other",
    "margin": "the whole graph fits better with {first} → {second}",
    "tails": "the shocks of {second} look like a mix that includes those of {first}",
    "balance": "the values of {first} are more evenly filled, as in a design",
    "dependence": "{first} is related more closely to the other columns",
    "gaps": "{first} has more missing values",
    "measured": "{first} is a measurement, and {second} has few levels",
    "binary": "{first} has only two values",
    "category": "{first} is a category",
    "range": "{first} has longer tails",
    "distinct": "{first} has more distinct values",
}
_PRIOR = "for: prior knowledge rules out the reverse"
_BY_DIRECTION = "for: the evidence that `direction` pools, since the table is only this pair"
_FORMULA = "a formula ties these columns, and it can be solved for any of them"
_NONE = "nothing tells the two directions apart"


def reasons_for(
    found: Findings, oriented: Orientation, tested: tuple[int, int], cause: str, effect: str
) -> tuple[str, ...]:
    """Sentences that start with "for:" or "against:", the weightiest first.

    `tested` is the edge as the search left it, which may be the other way round.
    """
    if found.settled[tested]:
        return (_PRIOR,)
    if not math.isnan(found.given[tested]):
        return (_BY_DIRECTION if found.given[tested] else _FORMULA,)
    sign, sentences = 1 if oriented.edges[tested] else -1, []
    weights = {name: sign * each[tested] for name, each in oriented.contributions.items()}
    for name in sorted(weights, key=lambda name: -abs(weights[name])):
        if abs(weights[name]) >= _WORTH_SAYING:
            first, second = (cause, effect)[:: 1 if sign * found.terms[name][tested] > 0 else -1]
            side = "for" if weights[name] > 0 else "against"
            sentences.append(f"{side}: {_WORDS[name].format(first=first, second=second)}")
    return tuple(sentences or [_NONE])
