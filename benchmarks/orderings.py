"""The paper's experiments on causal orders: every leaf criterion, and two sorts."""

from functools import partial
from itertools import product

import jax
import numpy as np

import qpejax
from benchmarks import harness
from qpejax import graphs, metrics, simulate
from qpejax.datasets import load_graphs

CRITERIA = {
    "FICO": graphs.fisher_criterion,
    "CaPS": graphs.caps_criterion,
    "SCORE": graphs.score_criterion,
    "SKEW": graphs.skew_criterion,
    "NoGAM": graphs.nogam_criterion,
}
GRAPHS = {"ER": simulate.erdos_renyi, "SF": simulate.scale_free}
MECHANISMS = ["ANM-GP", "HNM-GP", "ANM-GP-c", "HNM-GP-c", "neural", "LiNGAM"]
EDGES_PER_NODE = 4


def chosen_criterion(index, current):
    return jax.lax.switch(index, list(CRITERIA.values()), current)


def by_criterion(name, data):
    """The choice is traced, so the five criteria share one compilation."""
    index = np.array(list(CRITERIA).index(name))
    return qpejax.fico(data, criterion=partial(chosen_criterion, index))


def r2_sort(data):
    """Ascending share of a column's variance that the others explain (Reisach et al. 2023)."""
    return np.argsort(np.diag(np.linalg.inv(np.corrcoef(data.T))))


METHODS = {name: partial(by_criterion, name) for name in CRITERIA} | {
    "Var-sort": lambda data: np.argsort(data.var(0)),
    "R2-sort": r2_sort,
}


def draw(seed, rows, columns, family, graph="ER", **options):
    graph_key, data_key = jax.random.split(jax.random.key(seed))
    truth = GRAPHS[graph](graph_key, columns, edges_per_node=EDGES_PER_NODE)
    # As in the paper, only the neural family is left unstandardized.
    options = {"standardize": family != "neural"} | options
    sample = simulate.system(data_key, rows, truth, family=family, **options)
    return np.asarray(sample.data), np.asarray(truth)


def rates(names, data, truth):
    return {name: metrics.order_divergence_rate(METHODS[name](data), truth) for name in names}


def mechanisms(results, quick):
    cases = [
        *product((5, 10, 20), MECHANISMS, GRAPHS),
        *product((50, 100), ("ANM-GP", "HNM-GP"), ["ER"]),
    ]
    for seed, (columns, family, graph) in enumerate(
        harness.progress(cases[:1] if quick else cases, "mechanisms")
    ):
        found = rates(METHODS, *draw(seed, 100 if quick else 1000, columns, family, graph))
        results.add(d=columns, mechanism=family, graph=graph, seed=seed, **found)
    return results.frame().drop(columns="seed").groupby("d").mean(numeric_only=True)


def convergence(results, quick):
    columns, seeds, sizes = (5, 1, [100]) if quick else (100, 2, [100, 300, 1000, 3000])
    for seed, rows in harness.progress(list(product(range(seeds), sizes)), "convergence"):
        data, truth = draw(seed, sizes[-1], columns, "HNM-GP")
        results.add(n=rows, seed=seed, **rates(("FICO", "SCORE", "SKEW"), data[:rows], truth))
    return results.frame().drop(columns="seed").groupby("n").mean()


def heat_map(results, quick):
    """The paper does not say whether these systems are standardized as they are generated."""
    cells = list(product((True, False), (0.0, 0.5, 1.0, 2.0), (0.0, 1.0, 2.0, 5.0)))
    rows, columns, seeds = (100, 5, 1) if quick else (1000, 10, 20)
    for standardize, alpha, beta in harness.progress(cells[:1] if quick else cells, "heat map"):
        setting = {"standardize": standardize, "alpha": alpha, "beta": beta}
        systems = [draw(seed, rows, columns, "HNM-Gaussian", **setting) for seed in range(seeds)]
        orders = [(qpejax.fico(data), truth) for data, truth in systems]
        # An unstandardized system can outgrow float32, and a failed order would count as all wrong.
        found = [metrics.order_divergence_rate(*each) for each in orders if each[0].status == 0]
        results.add(**setting, systems=len(found), FICO=np.mean(found))
    return results.frame().pivot(index=["standardize", "alpha"], columns="beta", values="FICO")


def real(results, quick):
    for name in ("sachs",) if quick else ("sachs", "syntren_p20"):
        for graph in harness.progress(load_graphs(name), name):
            found = rates(["Var-sort"] if quick else METHODS, graph.data, graph.adjacency)
            results.add(set=name, graph=graph.id, **found)
    return results.frame().drop(columns="graph").groupby("set").mean()


def runtime(results, quick):
    for columns in harness.progress((5,) if quick else (5, 10, 20, 50, 100), "runtime"):
        data, _ = draw(0, 100 if quick else 1000, columns, "ANM-GP")
        calls = {name: partial(qpejax.fico, criterion=CRITERIA[name]) for name in ("FICO", "CaPS")}
        results.add(
            d=columns, **{name: harness.warm_and_cold(f, data)[0] for name, f in calls.items()}
        )
    return results.frame()


EXPERIMENTS = {each.__name__: each for each in (mechanisms, convergence, heat_map, real, runtime)}


def main():
    parser = harness.parser(__doc__)
    parser.add_argument("--experiments", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    arguments = parser.parse_args()
    for name in arguments.experiments:
        if name == "real" and arguments.quick and not harness.has_data():
            continue
        results = harness.Results(f"orderings_{name}", arguments)
        results.show(EXPERIMENTS[name](results, arguments.quick))


if __name__ == "__main__":
    main()
