"""causal-learn's ANM and lingam's ICA-LiNGAM, DirectLiNGAM and RESIT, on the same data as qpejax.

Needs `pip install '.[peers]'`. Sizes are capped, because the peers are slow.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd

import qpejax
from benchmarks import harness
from benchmarks.orderings import draw
from benchmarks.pair_data import SYNTHETIC_SETS, pairs_of, quick_sets, run_padded
from qpejax import metrics
from qpejax.datasets import load_graphs

try:
    import lingam
    from causallearn.search.FCMBased.ANM.ANM import ANM
    from sklearn.ensemble import RandomForestRegressor
except ImportError as error:
    sys.exit(f"{error}. Run `pip install '.[peers]'`.")

PAIRS, PAIR_ROWS, GRAPHS = 10, 500, 1
PAIR_SETS = [*SYNTHETIC_SETS, "Tuebingen", "D4-s1", "D4-s2a"]
GRAPH_SETS = [
    *("p10_e10_GP", "p10_e40_GP", "p20_e20_GP", "p10_e10_PNL_MULT", "p10_e40_PNL_GP"),
    *("syntren_p20", "sachs"),
]


def standardized(data):
    return (data - data.mean(0)) / data.std(0)


def anm(x, y):
    forward, backward = ANM().cause_or_effect(x[:, None], y[:, None])
    return forward > backward


def lingam_pair(make, x, y):
    # The effect goes first, so that a tie is not counted as right.
    return make().fit(np.stack([y, x], axis=1)).causal_order_[0] == 1


def direction(x, y):
    return run_padded(qpejax.direction, 0, [x], [y]).score[0] > 0


def lingam_graph(model, data):
    model.fit(data)
    return np.array(model.causal_order_), model.adjacency_matrix_.T != 0


def causal_graph(data):
    graph = qpejax.causal_graph(data)
    return graph.order, graph.adjacency


def resit(data):
    forest = RandomForestRegressor(n_estimators=30, max_depth=4, random_state=0)
    return lingam_graph(lingam.RESIT(forest), data)


ICA = partial(lingam.ICALiNGAM, random_state=0)
PAIR_METHODS = {
    "ICA-LiNGAM": partial(lingam_pair, ICA),
    "DirectLiNGAM": partial(lingam_pair, lingam.DirectLiNGAM),
    "ANM": anm,
    "direction": direction,
}
GRAPH_METHODS = {
    "ICA-LiNGAM": lambda data: lingam_graph(ICA(), data),
    "DirectLiNGAM": lambda data: lingam_graph(lingam.DirectLiNGAM(), data),
    "RESIT": resit,
    "causal_graph": causal_graph,
}


def pair_cases(quick):
    for name in quick_sets() if quick else PAIR_SETS:
        pairs = list(zip(*pairs_of(name, 1 if quick else None), strict=True))
        for pair, x, y in pairs[:: max(len(pairs) // PAIRS, 1)][:PAIRS]:
            rows = np.random.default_rng(0).permutation(len(x))[: 100 if quick else PAIR_ROWS]
            yield name, pair, standardized(x[rows]), standardized(y[rows])


def graph_cases(quick):
    if quick:
        return [("ANM-GP", *draw(0, 100, 3, "ANM-GP"))]
    return [(name, g.data, g.adjacency) for name in GRAPH_SETS for g in load_graphs(name)[:GRAPHS]]


def resumed(name, arguments):
    """Results that keep the stored rows of the methods that do not run again."""
    results = harness.Results(name, arguments)
    if results.path.exists():
        stored = pd.read_csv(results.path)
        results.rows = stored[~stored.method.isin(arguments.methods)].to_dict("records")
    return results


def compare_pairs(methods, arguments):
    results = resumed("peers_pairs", arguments)
    for name, pair, x, y in harness.progress(pair_cases(arguments.quick), "pairs"):
        for method in methods:
            results.add(set=name, pair=pair, method=method, right=bool(PAIR_METHODS[method](x, y)))
    results.show(results.frame().pivot_table("right", "set", "method", sort=False))


def compare_graphs(methods, arguments):
    results = resumed("peers_graphs", arguments)
    for name, data, truth in harness.progress(graph_cases(arguments.quick), "graphs"):
        for method in methods:
            order, adjacency = GRAPH_METHODS[method](standardized(data))
            odr, shd = metrics.order_divergence_rate(order, truth), metrics.shd(adjacency, truth)
            results.add(set=name, method=method, odr=odr, shd=shd)
    results.show(results.frame().groupby(["set", "method"], sort=False).mean().unstack())


def main():
    parser, every = harness.parser(__doc__), list(PAIR_METHODS | GRAPH_METHODS)
    parser.add_argument("--methods", nargs="+", choices=every, default=every)
    arguments = parser.parse_args()
    if arguments.quick:
        arguments.methods = ["ICA-LiNGAM", "DirectLiNGAM", "ANM", "RESIT"]
    for compare, known in ((compare_pairs, PAIR_METHODS), (compare_graphs, GRAPH_METHODS)):
        if methods := [name for name in arguments.methods if name in known]:
            compare(methods, arguments)


if __name__ == "__main__":
    main()
