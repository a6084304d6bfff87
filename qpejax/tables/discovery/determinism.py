"""Take back the confidence that rests on a formula among the columns."""

import numpy as np
from jaxtyping import Float

from qpejax.graphs.prior import Prior
from qpejax.tables import statistics
from qpejax.tables.preprocessing.pipeline import Preprocessed

_EVEN_ODDS = 0.5
_SAMPLED_ROWS = 20_000


def cap_within_identities(
    confidence: Float[np.ndarray, "d d"], prepared: Preprocessed, prior: Prior
) -> Float[np.ndarray, "d d"]:
    """A formula can be solved for any of its columns, so only the prior can orient it.

    Solved for the wrong one, it also links an outside column to the wrong members.
    """
    if not prepared.identities:
        return confidence
    linked = (confidence > 0) | (confidence > 0).T
    scores = statistics.standardized_ranks(statistics.thinned(prepared.data, _SAMPLED_ROWS))
    closeness = (scores.T @ scores) ** 2 / len(scores)
    doubtful = np.zeros(confidence.shape, bool)
    for names in prepared.identities:
        members = np.isin(prepared.names, names)
        misled = np.array(list(map(_is_misled, linked[:, members], closeness[:, members])))
        misled &= ~prepared.categorical  # A correlation with codes says nothing.
        doubtful |= np.outer(members | misled, members)
    oriented = np.asarray(prior.required | prior.precedes | prior.forbidden.T)
    return np.where(
        (doubtful | doubtful.T) & ~oriented, np.minimum(confidence, _EVEN_ODDS), confidence
    )


def _is_misled(linked: np.ndarray, closeness: np.ndarray) -> bool:
    """From a column's links to the members of a formula, and its chi-squared with each."""
    if linked.sum() == 1:
        return not linked[closeness.argmax()]
    return not all(statistics.is_significant(each, 1) for each in closeness[linked])
