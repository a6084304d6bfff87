"""Limit the confidence in edges near a deterministic relation, which violates faithfulness."""

import numpy as np
from jaxtyping import Float

from qpejax.graphs.prior import Prior
from qpejax.tables import statistics
from qpejax.tables.preprocessing.pipeline import Preprocessed

_EVEN_ODDS = 0.5
_SAMPLED_ROWS = 20_000  # Bounds the time that ranking takes.


def cap_within_identities(
    confidence: Float[np.ndarray, "d d"], prepared: Preprocessed, prior: Prior
) -> Float[np.ndarray, "d d"]:
    """Cap at even odds the edges within an identity, and its doubtful links to other columns.

    A formula can be solved for any of its columns, so only the prior can orient it. If the search
    solved it for the wrong one, it may also have linked an outside column to the wrong members.
    """
    if not prepared.identities:
        return confidence
    linked = (confidence > 0) | (confidence > 0).T
    ranks = statistics.standardized_ranks(statistics.thinned(prepared.data, _SAMPLED_ROWS))
    chi_squared = (ranks.T @ ranks) ** 2 / len(ranks)
    doubtful = np.zeros(confidence.shape, bool)
    for names in prepared.identities:
        members = np.isin(prepared.names, names)
        outside = np.array(
            list(map(_has_doubtful_links, linked[:, members], chi_squared[:, members]))
        )
        outside &= ~prepared.categorical  # A correlation with codes says nothing.
        doubtful |= np.outer(members | outside, members)
    oriented = np.asarray(prior.required | prior.precedes | prior.forbidden.T)
    return np.where(
        (doubtful | doubtful.T) & ~oriented, np.minimum(confidence, _EVEN_ODDS), confidence
    )


def _has_doubtful_links(linked: np.ndarray, chi_squared: np.ndarray) -> bool:
    """Whether a column's links to an identity's members disagree with its marginal associations.

    A single link should go to the closest member, and each of several should be significant.
    """
    if linked.sum() == 1:
        return not linked[chi_squared.argmax()]
    return not all(statistics.is_significant(each, 1) for each in chi_squared[linked])
