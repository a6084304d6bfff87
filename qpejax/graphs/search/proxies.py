"""Proxies: parents that only tell more about a cause which was measured with error.

Each effect of such a cause says a little about its true value, and so about its other effects. No
test of independence removes those links, since the dependence is real. A proxy is strong on its
own, and adds little to the other parents. But so does a mediator that lies close to its cause.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from qpejax.graphs.search.link_tests import Evidence
from qpejax.graphs.search.score_cache import as_sets

SUSPECT_SHARE = 0.15  # A link that keeps more is no proxy, whatever the tetrads say.
_LEAST_CORRELATION = 0.5  # A looser fourth column is too weak an instrument.


def kept_share(evidence: Evidence) -> Float[Array, "d d"]:
    """The share of its information that a link keeps, given the other parents.

    A proxy depends strongly on its target, so below 1 nat a row the share is scaled up.
    """
    alone = jnp.maximum(evidence.alone, 1)
    return evidence.nats / (alone * jnp.minimum(alone / jnp.maximum(evidence.rows, 1), 1))


def tetrads_vanish(
    correlation: Float[Array, "d d"], edges: Bool[Array, "d d"], slots: int
) -> Bool[Array, "d d"]:
    """Whether the ends of the edge i → j and two more columns are readings of one hidden signal.

    Those are p, the parent of j that is nearest to i, and w, the column that is nearest to p. Four
    readings have rᵢⱼ·r_pw = r_pj·rᵢw = r_pi·rⱼw (Spearman 1904). If p is the signal itself and the
    edge is real, both differences are r_pw·(rᵢⱼ − r_pi·r_pj). They must be nearer to zero.
    """
    width = len(edges)
    if width < 4:
        return jnp.zeros_like(edges)
    j, i = jnp.arange(width, dtype=jnp.int32)[:, None], as_sets(edges.T, slots)
    r = jnp.pad(correlation * (1 - jnp.eye(width, dtype=correlation.dtype)), (0, 1))
    p = jnp.take_along_axis(i, jnp.abs(r[i[:, :, None], i[:, None]]).argmax(2), 1)
    nearest = jax.lax.top_k(jnp.abs(r), 3)[1][p]
    free = (nearest != i[..., None]) & (nearest != j[..., None])
    w = jnp.take_along_axis(nearest, free.argmax(2)[..., None], 2)[..., 0]

    if_real = r[p, w] * (r[i, j] - r[p, i] * r[p, j])
    differences = (r[i, j] * r[p, w])[None] - jnp.stack([r[p, j] * r[i, w], r[p, i] * r[j, w]])
    vanish = jnp.abs(differences).max(0) < jnp.abs(if_real) / 2
    vanish &= (p != i) & (jnp.abs(r[p, w]) > _LEAST_CORRELATION)
    return jnp.zeros_like(edges).at[i, j].set(vanish, mode="drop")
