"""Fit the weights behind `confidence`, and score the real tables with each left out in turn.

The simulations here use seeds from 100, and the public sets graphs past the first ten (five for
CHILD). The other benchmarks report on the rest.
"""

import warnings
from unittest import mock

import jax
import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit, log_expit

import qpejax
from benchmarks import harness, systems
from benchmarks.real_tables import earlier, real_tables
from qpejax.datasets import GRAPH_SETS, load_graphs
from qpejax.graphs import stages
from qpejax.graphs.orientation.confidence import Pools, Terms, edge_terms
from qpejax.tracing.compile import compiled

SHARED = ["found", "asymmetry", "shape", "outcome", "structure"]
FITTED = Pools(
    direction=[*SHARED, "margin", "category"], confidence=[*SHARED, "discounted_margin", "weakness"]
)
RIDGE = 5e-4
terms_of = compiled(edge_terms)


def recording():
    return mock.patch.object(stages, "conclude", wraps=stages.conclude)


def edges_of(recorded, truth):
    """The terms of each edge that was weighed, and 1 if it is right, −1 if reversed, else 0."""
    problem, _, elimination, _, first, *_ = recorded.call_args.args
    order = np.asarray(first.order)
    verdicts = np.pad(truth.astype(int) - truth.T, (0, len(order) - len(truth)))[
        np.ix_(order, order)
    ]
    edges = np.asarray(elimination.edges & ~problem.rules.precedes)
    terms = jax.tree.map(lambda term: np.asarray(term)[edges], terms_of(problem, elimination))
    return pd.DataFrame(terms._asdict()).assign(verdict=verdicts[edges])


def simulated(quick):
    """Families that count alike, each a list of (data, adjacency, categorical)."""
    seeds = range(100, 101 if quick else 130)
    for flaw in systems.FLAWS:
        yield flaw, [systems.mixed(seed, flaw) for seed in seeds]
    if quick:
        return
    for family, error in systems.HUBS.items():
        yield family, [systems.hubs(seed, error) for seed in seeds]
    yield "linear", [systems.linear_gaussian(seed, d, 3) for seed in seeds for d in (10, 20)]
    yield "CHILD", [(g.data, g.adjacency, np.ones(20, bool)) for g in load_graphs("child_1000")[5:]]
    smooth = [g for name in GRAPH_SETS if name.startswith("p") for g in load_graphs(name)[10:14]]
    yield "smooth", [(g.data, g.adjacency, None) for g in smooth]


def collect(quick):
    frames = []
    for family, cases in simulated(quick):
        for data, truth, categorical in harness.progress(cases, family):
            with recording() as recorded:
                qpejax.causal_graph(data, categorical=categorical)
            frames.append(edges_of(recorded, truth).assign(family=family, table=""))
    for name, table, tiers in [] if quick else real_tables():
        with recording() as recorded:
            names = qpejax.discover(table).names
        edges = edges_of(recorded, earlier(names, tiers))
        # Tiers say nothing about an edge within one.
        frames.append(edges[edges.verdict != 0].assign(family="real", table=name))
    return pd.concat(frames, ignore_index=True)


def logistic(edges, names, given=0, ridge=RIDGE):
    """The weights of the named terms, which add to the log-odds `given`."""
    x, sign = edges[names].to_numpy(float), np.where(edges.verdict == 1, 1, -1)
    shares = (
        1 / edges.groupby("family").verdict.transform("size").to_numpy() / edges.family.nunique()
    )

    def loss(weights):
        odds = sign * (given + x @ weights)
        value = ridge / 2 * weights @ weights - shares @ log_expit(odds)
        return value, ridge * weights - x.T @ (shares * sign * expit(-odds))

    weights = dict(zip(names, minimize(loss, np.zeros(len(names)), jac=True).x, strict=True))
    return Terms(*(round(float(weights.get(name, 0)), 1) for name in Terms._fields))


def fit(edges):
    """Hubs set the weight of proxies alone. Their many false links would cast doubt on any edge."""
    usual = edges[~edges.family.isin(systems.HUBS)]
    direction = logistic(usual[usual.verdict != 0], FITTED.direction)
    confidence = logistic(usual, FITTED.confidence)
    given = edges[list(Terms._fields)].to_numpy(float) @ confidence
    proxies = logistic(edges, ["proxies"], given, ridge=0).proxies
    return Pools(direction, confidence._replace(proxies=proxies))


def main():
    arguments = harness.parser(__doc__).parse_args()
    warnings.simplefilter("ignore", qpejax.tables.TableWarning)
    edges = collect(arguments.quick)
    print(fit(edges))
    results = harness.Results("real_tables_left_out", arguments)
    for name, table, tiers in [] if arguments.quick else real_tables():
        with mock.patch.object(stages, "POOLS", fit(edges[edges.table != name])):
            found = qpejax.discover(table)
        truth = earlier(found.names, tiers)
        results.add(
            table=name,
            right=(found.adjacency & truth).sum(),
            wrong=(found.adjacency & truth.T).sum(),
            decided_right=(found.decided & truth).sum(),
            decided_wrong=(found.decided & truth.T).sum(),
        )
    results.show()


if __name__ == "__main__":
    main()
