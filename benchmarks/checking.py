"""`check_graph` beside `dowhy.gcm.falsify_graph`, on true graphs and on graphs that lack an edge.

Times are CPU seconds of this process, with DoWhy on one worker.
"""

import time
import warnings
from typing import NamedTuple

import jax
import networkx as nx
import numpy as np
import pandas as pd
from dowhy import gcm
from dowhy.gcm.falsify import FalsifyConst, falsify_graph
from scipy.special import ndtri
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.metrics import log_loss
from threadpoolctl import threadpool_limits

from benchmarks import harness, systems
from qpejax.tables import TableWarning
from qpejax.tables.checking import check_graph

FIRST_SEED = 5000  # The constants of `check_graph` were chosen on seeds from 1000 to 2011.
LEAST_STRENGTH = 0.2
SPARE_ROWS = 10_000  # They measure the true strengths, and no method sees them.
MOST_CLASSES = 8
LEVEL = 0.05


class Setting(NamedTuple):
    columns: int
    rows: int
    systems: int
    with_dowhy: bool  # Its time grows with the square of the columns, and the cube of the rows.


SETTINGS = [Setting(10, 1000, 60, False), Setting(6, 500, 12, True), Setting(6, 1000, 1, True)]
QUICK = [Setting(4, 150, 1, True)]


def held_out_loss(spare, effect, parents):
    """Nats a row, by boosted trees: of a column's levels, or else of its normal scores."""
    half, column = len(spare) // 2, spare[effect]
    inputs = spare[parents].assign(constant=0.0)
    options = {"max_iter": 60, "learning_rate": 0.15, "max_leaf_nodes": 8, "random_state": 0}
    if column.nunique() <= MOST_CLASSES and column[:half].nunique() == column.nunique():
        model = HistGradientBoostingClassifier(**options).fit(inputs[:half], column[:half])
        return log_loss(column[half:], model.predict_proba(inputs[half:]), labels=model.classes_)
    scores = ndtri(column.astype(float).rank().to_numpy() / (len(column) + 1))
    model = HistGradientBoostingRegressor(**options).fit(inputs[:half], scores[:half])
    return np.log(np.mean((scores[half:] - model.predict(inputs[half:])) ** 2)) / 2


def strengths(spare, graph):
    """√(1 − exp(−2I)) for each edge given the other parents, by a model that is not qpejax's."""
    found = {}
    for effect in graph:
        parents = list(graph.predecessors(effect))
        full = held_out_loss(spare, effect, parents) if parents else None
        for cause in parents:
            reduced = held_out_loss(spare, effect, [name for name in parents if name != cause])
            found[cause, effect] = np.sqrt(-np.expm1(-2 * max(reduced - full, 0)))
    return found


def simulate(seed, setting):
    data, adjacency, categorical = systems.mixed(
        seed, "plain", setting.columns, setting.rows + SPARE_ROWS
    )
    table = pd.DataFrame(data).add_prefix("x")
    for name in table.columns[categorical]:
        table[name] = table[name].map("level {:.0f}".format).astype("category")
    graph = nx.relabel_nodes(nx.DiGraph(adjacency), dict(enumerate(table)))
    return table[: setting.rows], graph, strengths(table[setting.rows :], graph)


def score(pairs, left_out):
    pairs = set(map(frozenset, pairs))
    named = left_out is not None and frozenset(left_out) in pairs
    return {"failed": bool(pairs), "named": named, "others": len(pairs) - named}


def ours(table, graph, left_out):
    check = check_graph(table, graph)
    edges = {"unsupported": len(check.unsupported), "doubted": len(check.doubted)}
    return {"check_graph": score(check.missing, left_out) | edges}


def dowhy(table, graph, left_out):
    """Its verdict, and the pairs that its own tests of the given graph reject."""
    labels = table.select_dtypes("category").columns
    result = falsify_graph(graph, table.astype(dict.fromkeys(labels, str)), show_progress_bar=False)
    tests = result.summary[FalsifyConst.VALIDATE_LMC][FalsifyConst.LOCAL_VIOLATION_INSIGHT]
    levels = {"its tests": LEVEL, "its tests, corrected": LEVEL / max(len(tests), 1)}
    return {"falsify_graph": {"failed": bool(result.falsified)}} | {
        name: score([pair for pair, (p_value, _) in tests.items() if p_value <= level], left_out)
        for name, level in levels.items()
    }


def run_system(results, setting, seed):
    table, graph, sizes = simulate(seed, setting)
    strong = [edge for edge, size in sizes.items() if size >= LEAST_STRENGTH]
    # The faulty graph comes first, so that the first call compiles all that it can need.
    for left_out in [*sorted(strong, key=sizes.get)[:1], None]:
        given = nx.restricted_view(graph, [], [left_out] if left_out else []).copy()
        for method in (ours, dowhy)[: 1 + setting.with_dowhy]:
            start = time.process_time()
            readings = method(table, given, left_out)
            seconds = time.process_time() - start
            for name, figures in readings.items():
                results.add(
                    columns=setting.columns,
                    rows=setting.rows,
                    seed=seed,
                    edges=len(given.edges),
                    left_out=sizes.get(left_out),
                    method=name,
                    seconds=seconds,
                    **figures,
                )


def main():
    arguments = harness.parser(__doc__).parse_args()
    warnings.simplefilter("ignore", TableWarning)
    jax.config.update("jax_enable_compilation_cache", False)
    gcm.config.set_default_n_jobs(1)
    gcm.util.general.set_random_seed(0)
    results = harness.Results("checking", arguments)
    with threadpool_limits(1):
        for setting in QUICK if arguments.quick else SETTINGS:
            jax.clear_caches()
            for seed in harness.progress(range(setting.systems), "systems"):
                run_system(results, setting, FIRST_SEED + seed)
    runs = results.frame().drop(columns="seed").assign(true=lambda runs: runs.left_out.isna())
    results.show(runs.groupby(["columns", "rows", "method", "true"], sort=False).mean())


if __name__ == "__main__":
    main()
