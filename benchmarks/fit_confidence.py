"""Fit the weights of an edge's confidence, and score them on what the fit did not see.

The terms come from `python -m benchmarks.orientation_terms`. This fit draws nothing. A third of the
corpus's studies is set aside: neither a weight nor the choice of a term has used them.
"""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks import harness, systems
from benchmarks.logistic import fit_trust, fit_weights
from benchmarks.real_tables import FOLDS, fold_of
from qpejax.core.results import DECISIVE
from qpejax.graphs.orientation.confidence import WEIGHTS, ConfidenceWeights, orient
from qpejax.graphs.orientation.terms import Findings
from qpejax.pairs.pooling import Blend, weighted_sum

MODEL = ["asymmetry", "margin"]
TRAITS = ["balance", "dependence", "gaps", "measured", "binary", "category", "range", "distinct"]
REAL = ["asymmetry", "outcome", *TRAITS]
MISFIT = ["markov", "faint"]
LINK = ["constant", "weakness", "overlap"]
LAGGED_LINK = [*LINK, "minor"]
TAILS = {"tails": 1.0}  # Too few series have known links within a step to fit this weight.
RIDGES = {"model": 1e-4, "real": 3e-4, "trust": 1e-5, "link": 3e-5, "lagged": 1e-3}
# Halfway trust decides little under either pool, so its log-odds are multiplied by this.
SHARPNESS = 3
BANDS, LAGGED_BANDS = [0, 0.5, 0.6, 0.7, 0.8, 0.9, 1], [0, 0.5, 0.7, 0.9, 1]
WIDTH = 64  # No table has more columns.
RESAMPLES = 2000
compiled_orient = jax.jit(orient)


class Constraints(NamedTuple):
    """The part of the search's rules that `orient` reads."""

    required: np.ndarray
    precedes: np.ndarray
    max_parents: np.ndarray


def family_shares(edges):
    """Each family counts alike, and within it a table by the square root of its edges."""
    tables = edges.groupby(["family", "table"]).verdict.transform("size") ** -0.5
    return (tables / tables.groupby(edges.family).transform("sum")).to_numpy()


def signs(edges):
    return np.where(edges.verdict == 1, 1, -1)


def fit_link(simulated, usual):
    """A link is direct if it is true either way round."""

    def direct(edges):
        return np.where(edges.verdict != 0, 1, -1)

    def chance(edges):  # The confidence has a factor of its own for links that are mere chance.
        return family_shares(edges) * expit(edges.link_odds.to_numpy())

    link = fit_weights(usual[LINK], direct(usual), chance(usual), RIDGES["link"])
    given = weighted_sum(simulated, link).to_numpy()
    return link | fit_weights(
        simulated[["proxies"]], direct(simulated), chance(simulated), 0, given
    )


def fit_lagged_link(links):
    return fit_weights(links[LAGGED_LINK], signs(links), np.ones(len(links)), RIDGES["lagged"])


def fit_direction(real, simulated, usual):
    linked = usual[usual.verdict != 0]
    model = fit_weights(linked[MODEL], signs(linked), family_shares(linked), RIDGES["model"])
    traits = fit_weights(real[REAL], signs(real), np.ones(len(real)), RIDGES["real"])
    both = pd.concat([real, simulated[simulated.verdict != 0]])
    both = both[~both.assured]
    # The corpus counts as much as all simulated families together.
    shares = family_shares(both) / np.where(both.family == "corpus", 1, simulated.family.nunique())
    odds = (weighted_sum(both, pool).to_numpy() for pool in (model, traits))
    trust = fit_trust(both[MISFIT], *odds, signs(both), shares, RIDGES["trust"])
    trust = {name: round(SHARPNESS * weight, 1) for name, weight in trust.items()}
    return Blend(trust, model | TAILS, traits | TAILS)


def fit(edges):
    free = edges[~edges.settled & edges.given.isna()]
    real = free[(free.family == "corpus") & (free.verdict != 0)]
    simulated = free[free.study.isna()]
    # These set the weight of proxies alone. Their many false links would cast doubt on any edge.
    usual = simulated[~simulated.family.map(systems.HUBS).eq(True)]
    return ConfidenceWeights(
        fit_direction(real, simulated, usual),
        fit_link(simulated, usual),
        fit_lagged_link(edges[edges.lagged]),
    )


def oriented(edges, weights):
    """One table's edges, as the library would orient them: is each right, and how sure is it?"""
    ends = edges.cause.to_numpy(), edges.effect.to_numpy()

    def matrix(values, dtype=np.float32):
        filled = np.zeros((WIDTH, WIDTH), dtype)
        filled[ends] = values
        return filled

    terms = {*MODEL, *REAL, *LAGGED_LINK, *TAILS, "proxies"}
    findings = Findings(
        edges=matrix(True, bool),
        terms={name: matrix(edges[name]) for name in terms},
        misfit={name: np.float32(edges[name].iloc[0]) for name in MISFIT},
        **{name: matrix(edges[name], bool) for name in ("assured", "settled", "lagged")},
        **{name: matrix(edges[name]) for name in ("link_odds", "given")},
    )
    rules = Constraints(matrix(False, bool), findings.settled, np.int32(20))
    result = jax.device_get(compiled_orient(findings, rules, weights))
    kept = result.edges[ends]
    confidence = np.where(kept, result.confidence[ends], result.confidence.T[ends])
    right = edges.verdict == np.where(kept, 1, -1)
    return edges.assign(right=right, confidence=confidence, decided=confidence >= DECISIVE)


def held_out(edges):
    """Every real table, with weights that were fitted without its study."""
    folds = edges.study.map(fold_of, na_action="ignore")
    weights, whole = [fit(edges[folds != fold]) for fold in range(FOLDS)], fit(edges)
    scored = pd.concat(
        oriented(rows, whole if family == "set aside" else weights[fold_of(rows.study.iloc[0])])
        for (family, _), rows in edges[folds.notna()].groupby(["family", "table"], sort=False)
    )
    return scored[scored.verdict != 0]


def intervals(edges):
    """90% intervals from resampling whole studies, since a study's arrows err together."""
    counts = edges.assign(arrows=1, both=edges.right & edges.decided).groupby("study")
    counts = counts[["arrows", "right", "decided", "both"]].sum().to_numpy()
    drawn = np.random.default_rng(0).integers(len(counts), size=(RESAMPLES, len(counts)))
    arrows, right, decided, both = counts[drawn].sum(1).T
    shares = {
        "right": right / arrows,
        "decided": decided / arrows,
        "decided_right": both / np.maximum(decided, 1),
    }
    return {
        f"{name}_{end}": np.quantile(share, level)
        for name, share in shares.items()
        for end, level in (("low", 0.05), ("high", 0.95))
    }


def report_tables(scored, arguments):
    results = harness.Results("orientation", arguments)
    for family, edges in scored.groupby("family"):
        apart = edges[edges.measured * edges.verdict > 0]
        results.add(
            tables=family,
            arrows=len(edges),
            right=edges.right.sum(),
            decided=edges.decided.sum(),
            decided_right=(edges.decided & edges.right).sum(),
            continuous_to_discrete=len(apart),
            continuous_to_discrete_right=apart.right.sum(),
            **intervals(edges),
        )
    results.show()
    calibration = harness.Results("corpus_calibration", arguments)
    corpus = scored[scored.family != "twelve"]
    for band, edges in corpus.groupby(pd.cut(corpus.confidence, BANDS), observed=True):
        calibration.add(
            band=f"{band.left:g} to {band.right:g}",
            arrows=len(edges),
            confidence=edges.confidence.mean(),
            right=edges.right.mean(),
        )
    calibration.show()


def report_series(links, arguments):
    results = harness.Results("series_calibration", arguments)
    splits = {"every other table": links.table.astype(int) % 2, "a whole set": links.family}
    for left_out, folds in splits.items():
        odds = pd.concat(
            weighted_sum(rows, fit_lagged_link(links[folds != fold]))
            for fold, rows in links.groupby(folds)
        )
        bands = pd.cut(expit(odds) * expit(links.link_odds), LAGGED_BANDS)
        for band, right in links.verdict.groupby(bands, observed=True):
            span = f"{band.left:g} to {band.right:g}"
            results.add(left_out=left_out, band=span, links=len(right), right=right.mean())
    results.show()


def main():
    arguments = harness.parser(__doc__).parse_args()
    edges = harness.stored("orientation_terms").assign(constant=1.0)
    if (weights := fit(edges)) != WEIGHTS:
        print(f"The library does not hold these weights:\nWEIGHTS = {weights}")
    report_tables(held_out(edges), arguments)
    report_series(edges[edges.lagged], arguments)


if __name__ == "__main__":
    main()
