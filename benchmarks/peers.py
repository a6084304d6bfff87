"""causal-learn's ANM and lingam's DirectLiNGAM and RESIT, on the same data as qpejax.

Needs `pip install '.[peers]'`. Sizes are capped, because the peers are slow.
"""

import sys

import jax
import numpy as np

import qpejax
from benchmarks import harness
from benchmarks.orderings import draw
from benchmarks.pair_data import PUBLIC_SETS, pairs_of, quick_sets
from qpejax import metrics
from qpejax.datasets import GRAPH_SETS, load_graphs

try:
    import lingam
    from causallearn.search.FCMBased.ANM.ANM import ANM
    from sklearn.ensemble import RandomForestRegressor
except ImportError as error:
    sys.exit(f"{error}. Run `pip install '.[peers]'`.")

PAIRS, PAIR_ROWS, GRAPHS = 10, 500, 1


def standardized(data):
    return (data - data.mean(0)) / data.std(0)


def anm(x, y):
    forward, backward = ANM().cause_or_effect(x[:, None], y[:, None])
    return forward > backward


def direct_lingam_pair(x, y):
    # The effect goes first, so that a tie is not counted as right.
    return lingam.DirectLiNGAM().fit(np.stack([y, x], axis=1)).causal_order_[0] == 1


def direction(x, y):
    mask = np.arange(PAIR_ROWS) < len(x)
    padded = (np.pad(column, (0, PAIR_ROWS - len(x))) for column in (x, y))
    return qpejax.direction(jax.random.key(0), *padded, mask=mask).score > 0


def lingam_graph(model, data):
    model.fit(data)
    return np.array(model.causal_order_), model.adjacency_matrix_.T != 0


def causal_graph(data):
    graph = qpejax.causal_graph(data)
    return graph.order, graph.adjacency


def resit(data):
    forest = RandomForestRegressor(n_estimators=30, max_depth=4, random_state=0)
    return lingam_graph(lingam.RESIT(forest), data)


PAIR_METHODS = {"ANM": anm, "DirectLiNGAM": direct_lingam_pair, "direction": direction}
GRAPH_METHODS = {
    "DirectLiNGAM": lambda data: lingam_graph(lingam.DirectLiNGAM(), data),
    "RESIT": resit,
    "causal_graph": causal_graph,
}


def compare_pairs(arguments):
    results, quick = harness.Results("peers_pairs", arguments), arguments.quick
    methods = dict(list(PAIR_METHODS.items())[: 2 if quick else None])
    for name in harness.progress(quick_sets() if quick else PUBLIC_SETS, "pairs"):
        pairs = list(zip(*pairs_of(name, 1 if quick else None), strict=True))
        for pair, x, y in pairs[:: max(len(pairs) // PAIRS, 1)][:PAIRS]:
            rows = np.random.default_rng(0).permutation(len(x))[: 100 if quick else PAIR_ROWS]
            x, y = standardized(x[rows]), standardized(y[rows])
            results.add(set=name, pair=pair, **{m: bool(f(x, y)) for m, f in methods.items()})
    results.show(results.frame().drop(columns="pair").groupby("set", sort=False).mean())


def compare_graphs(arguments):
    results = harness.Results("peers_graphs", arguments)
    methods = dict(list(GRAPH_METHODS.items())[: 2 if arguments.quick else None])
    if arguments.quick:
        cases = [("ANM-GP", *draw(0, 100, 3, "ANM-GP"))]
    else:
        cases = [
            (name, g.data, g.adjacency) for name in GRAPH_SETS for g in load_graphs(name)[:GRAPHS]
        ]
    for name, data, truth in harness.progress(cases, "graphs"):
        for method, function in methods.items():
            order, adjacency = function(standardized(data))
            odr, shd = metrics.order_divergence_rate(order, truth), metrics.shd(adjacency, truth)
            results.add(set=name, method=method, odr=odr, shd=shd)
    results.show(results.frame().groupby(["set", "method"], sort=False).mean().unstack())


if __name__ == "__main__":
    options = harness.parser(__doc__).parse_args()
    compare_pairs(options)
    compare_graphs(options)
