"""Fit the weights that orient edges, and cross-validate them on the corpus by study.

The terms come from `python -m benchmarks.orientation_terms`. This fit draws nothing.
"""

import jax
import numpy as np
import pandas as pd

from benchmarks import harness, systems
from benchmarks.logistic import fit_trust, fit_weights
from benchmarks.real_tables import FOLDS, fold_of
from qpejax.core.results import DECISIVE
from qpejax.graphs.orientation.confidence import Findings, orient
from qpejax.graphs.orientation.weights import WEIGHTS, OrientationWeights
from qpejax.pairs.pooling import Blend, weighted_sum

SEARCH = ["asymmetry", "shape", "outcome", "structure"]
MODEL = [*SEARCH, "margin"]
DIRECT_EFFECT = ["constant", *SEARCH, "discounted_margin", "weakness"]
TRAITS = ["balance", "dependence", "lattice", "gaps", "measured", "binary", "category", "range"]
REAL = ["asymmetry", "outcome", *TRAITS, "distinct"]
GOODNESS = ["markov", "faint", "explained"]
RIDGE, TRUST_RIDGE = 3e-4, 1e-5
# Halfway trust decides little under either pool, so its log-odds are multiplied by this.
SHARPNESS = 3
BANDS = [0, 0.5, 0.6, 0.7, 0.8, 0.9, 1]
WIDTH = 64  # No table has more columns.
compiled_orient = jax.jit(orient)


def family_shares(edges):
    """Each family counts alike, and within it a table by the square root of its edges."""
    tables = edges.groupby(["family", "table"]).verdict.transform("size") ** -0.5
    return (tables / tables.groupby(edges.family).transform("sum")).to_numpy()


def signs(edges):
    return np.where(edges.verdict == 1, 1, -1)


def continuous_to_discrete(edges):
    """By the truth. A continuous column has more than ten values."""
    return edges.measured * edges.verdict > 0


def fit(edges):
    edges = edges[~edges.settled]
    real = edges[(edges.family == "corpus") & (edges.verdict != 0)]
    simulated = edges[~edges.family.isin(["corpus", "twelve"])]
    # Hubs set the weight of proxies alone. Their many false links would cast doubt on any edge.
    usual = simulated[~simulated.family.isin(systems.HUBS)]
    linked = usual[usual.verdict != 0]
    model = fit_weights(linked[MODEL], signs(linked), family_shares(linked), RIDGE)
    direct = fit_weights(usual[DIRECT_EFFECT], signs(usual), family_shares(usual), RIDGE)
    given = weighted_sum(simulated, direct).to_numpy()
    shares = family_shares(simulated)
    direct |= fit_weights(simulated[["proxies"]], signs(simulated), shares, 0, given)

    traits = fit_weights(real[REAL], signs(real), np.ones(len(real)), RIDGE)

    both = pd.concat([real, simulated[simulated.verdict != 0]])
    both = both[~both.assured]
    # The corpus counts as much as all simulated families together.
    each = np.where(both.family == "corpus", 1, 1 / simulated.family.nunique())
    odds = (weighted_sum(both, pool).to_numpy() for pool in (model, traits))
    trust = fit_trust(both[GOODNESS], *odds, signs(both), each * family_shares(both), TRUST_RIDGE)
    trust = {name: round(SHARPNESS * weight, 1) for name, weight in trust.items()}
    return OrientationWeights(Blend(trust, model, traits), direct)


def oriented(edges, weights):
    """One table's edges, as the library would orient them: is each right, and how sure is it?"""
    ends = edges.cause.to_numpy(), edges.effect.to_numpy()

    def matrix(values, dtype=np.float32):
        filled = np.zeros((WIDTH, WIDTH), dtype)
        filled[ends] = values
        return filled

    settled = matrix(edges.settled, bool)
    findings = Findings(
        edges=matrix(True, bool),
        terms={name: matrix(edges[name]) for name in {*MODEL, *DIRECT_EFFECT, *REAL, "proxies"}},
        goodness={name: np.float32(edges[name].iloc[0]) for name in GOODNESS},
        assured=matrix(edges.assured, bool),
        link_odds=matrix(edges.link_odds),
        settled=settled,
        required=matrix(False, bool),
        precedes=settled,
        max_parents=np.int32(20),
    )
    result = jax.device_get(compiled_orient(findings, weights))
    kept = result.edges[ends]
    confidence = np.where(kept, result.confidence[ends], result.confidence.T[ends])
    confidence = np.minimum(confidence, edges.cap)
    right = edges.verdict == np.where(kept, 1, -1)
    return edges.assign(right=right, confidence=confidence, decided=confidence >= DECISIVE)


def held_out(edges):
    """Every real table, with weights that were fitted without the fold of its study."""
    folds = edges.study.map(fold_of, na_action="ignore")
    weights = [fit(edges[folds != fold]) for fold in range(FOLDS)]
    real = edges[folds.notna()]
    tables = real.groupby(["family", "table"], sort=False)
    scored = pd.concat(oriented(rows, weights[fold_of(rows.study.iloc[0])]) for _, rows in tables)
    return scored[scored.verdict != 0]


def report(scored, arguments):
    results = harness.Results("orientation", arguments)
    for family, edges in scored.groupby("family"):
        apart = edges[continuous_to_discrete(edges)]
        results.add(
            tables=family,
            arrows=len(edges),
            right=edges.right.sum(),
            decided=edges.decided.sum(),
            decided_right=(edges.decided & edges.right).sum(),
            continuous_to_discrete=len(apart),
            continuous_to_discrete_right=apart.right.sum(),
        )
    results.show()
    calibration, corpus = (
        harness.Results("corpus_calibration", arguments),
        scored[scored.family == "corpus"],
    )
    for band, edges in corpus.groupby(pd.cut(corpus.confidence, BANDS), observed=True):
        calibration.add(
            band=f"{band.left:g} to {band.right:g}",
            arrows=len(edges),
            confidence=edges.confidence.mean(),
            right=edges.right.mean(),
        )
    calibration.show()


def main():
    arguments = harness.parser(__doc__).parse_args()
    edges = harness.stored("orientation_terms")
    weights = fit(edges)
    if weights != WEIGHTS:
        print(f"The library does not hold these weights:\nWEIGHTS = {weights}")
    report(held_out(edges), arguments)


if __name__ == "__main__":
    main()
