"""Run `discover` on tables and series, and store the terms of every edge for the fit.

The peers run on the real tables in the same loop, and need the extra `peers`. The simulations use
seeds from 100 for tables and from 200 for series, and the public sets graphs past the first ten
(five for CHILD). The other benchmarks report on the rest.
"""

import time
import warnings
from unittest import mock

import jax
import numpy as np
import pandas as pd

import qpejax
from benchmarks import harness, series_data, systems
from benchmarks.graph_peers import PEERS
from benchmarks.real_tables import corpus, earlier, is_set_aside, real_tables
from qpejax.datasets import GRAPH_SETS, load_graphs
from qpejax.tables.discovery import pipeline

SEEDS, SERIES_SEEDS = range(100, 112), range(200, 216)
# These four of the twelve older tables are in the corpus too.
STUDIES = {"auto-mpg": "auto_mpg", "hitters": "hitters", "pima": "pima", "galton": "galton"}
FACTS = "assured", "settled", "lagged", "link_odds", "given"


def edges_of(table, **options):
    """A row for each edge of the search, with its terms and the names of its ends."""
    with mock.patch.object(pipeline, "describe_edges", wraps=pipeline.describe_edges) as described:
        names = np.array(qpejax.discover(table, **options).names)
    search = described.call_args.args[1]
    rules, found = jax.device_get((search.problem.rules, search.findings))
    cause, effect = np.nonzero(found.edges & rules.in_question)
    matrices = {name: getattr(found, name) for name in FACTS} | found.terms
    edges = pd.DataFrame(
        {"cause": cause, "effect": effect, "lag": rules.lag[cause]}
        | {"source": names[rules.source[cause]], "target": names[rules.source[effect]]}
        | {name: matrix[cause, effect] for name, matrix in matrices.items()}
    )
    return edges.assign(**{name: float(value) for name, value in found.misfit.items()})


def judged(edges, names, truth):
    """`verdict` is 1 if an edge is right, −1 if it is reversed, and else 0."""
    cause, effect = (pd.Index(names).get_indexer(edges[end]) for end in ("source", "target"))
    return edges.assign(verdict=1 * truth[cause, effect] - 1 * truth[effect, cause])


def lagged_links(series):
    """Where the true lags are known, another lag is wrong."""
    edges = edges_of(series.table, lags=series_data.LAGS, **series.options).query("lag > 0")
    names = pd.Index([name for name in series.table if name not in series.options.values()])
    at = names.get_indexer(edges.source), names.get_indexer(edges.target)
    right = series.links[at] if series.lagged is None else series.lagged[edges.lag - 1, *at]
    return edges.assign(verdict=1 * right)


def simulated(quick):
    """The family, and a `System`. Families count alike in the fit."""
    if quick:
        yield "plain", systems.mixed(SEEDS[0], "plain", 4, 200)
        return
    for seed in SEEDS:
        for flaw in systems.FLAWS:
            yield flaw, systems.mixed(seed, flaw)
            yield "small", systems.mixed(seed, flaw, 4 + seed % 4, 300 + 200 * (seed % 3))
    for seed in SEEDS[:8]:
        for family, error in systems.HUBS.items():
            yield family, systems.hubs(seed, error)
        for columns in (6, 15):
            yield "linear", systems.linear_gaussian(seed, columns, 3)
        for columns in (8, 20):
            yield "weak linear", systems.linear_gaussian(seed, columns, 3, weights=(0.08, 0.4))
    for graph in load_graphs("child_1000")[5:]:
        yield "CHILD", systems.System(graph.data, graph.adjacency, np.ones(20, bool))
    for name in [name for name in GRAPH_SETS if name.startswith("p")]:
        for data, adjacency in [(g.data, g.adjacency) for g in load_graphs(name)[10:13]]:
            yield "smooth", systems.System(data, adjacency, np.zeros(len(adjacency), bool))


def all_series(quick):
    for flaw in series_data.FLAWS[: 1 if quick else None]:
        for seed in SERIES_SEEDS[: 1 if quick else None]:
            yield flaw, series_data.flawed(flaw, seed)
    for name, load in ({} if quick else series_data.PUBLIC).items():
        yield from ((name, series) for series in load())


def real(quick):
    if not quick:
        for name, table, tiers, study in corpus():
            yield "set aside" if is_set_aside(study) else "corpus", name, table, tiers, study
        for name, table, tiers in real_tables():
            yield "twelve", name, table, tiers, STUDIES.get(name, name)


def as_codes(table):
    """What the peers get: text as integer codes, and no constant column."""
    table = table.loc[:, table.nunique() > 1]
    text = table.select_dtypes(exclude="number")
    return table.assign(**{name: pd.factorize(text[name])[0] for name in text})


def run_peers(table, tiers):
    codes = as_codes(table)
    truth, many = earlier(codes.columns, tiers), (table[codes.columns].nunique() > 10).to_numpy()
    apart = truth & many[:, None] & ~many[None]
    for method, function in PEERS.items():
        start = time.perf_counter()
        try:
            arrows = function(codes.to_numpy(float)).arrows
        except BaseException as error:  # Collinear columns stop some peers, and FLOP panics.
            if isinstance(error, KeyboardInterrupt):
                raise
            yield {"method": method, "failed": True}
            continue
        yield {
            "method": method,
            "failed": False,
            "seconds": time.perf_counter() - start,
            "arrows": (arrows & (truth | truth.T)).sum(),
            "right": (arrows & truth).sum(),
            "continuous_to_discrete": (arrows & (apart | apart.T)).sum(),
            "continuous_to_discrete_right": (arrows & apart).sum(),
        }


def main():
    arguments = harness.parser(__doc__).parse_args()
    warnings.simplefilter("ignore")
    path = harness.output_folder(arguments) / "orientation_terms.csv"
    peers, frames = harness.Results("real_peers", arguments), []

    def store(edges, family, table, study=None):
        rows = edges.drop(columns=["source", "target", "lag"])
        rows = rows.assign(family=family, table=table, study=study)
        mode = "a" if frames else "w"
        rows.to_csv(path, mode=mode, header=not frames, index=False, float_format="%.4g")
        frames.append(rows)

    for number, (family, system) in enumerate(harness.progress([*simulated(arguments.quick)], "")):
        table = pd.DataFrame(system.data).add_prefix("x")
        edges = edges_of(table, categorical=table.columns[system.categorical])
        store(judged(edges, table.columns, system.adjacency), family, number)
    for family, name, table, tiers, study in harness.progress([*real(arguments.quick)], "tables"):
        edges, seconds = harness.timed(edges_of, table)
        peers.add(tables=family, table=name, method="discover", seconds=seconds)
        names = [*{*edges.source, *edges.target}]
        store(judged(edges, names, earlier(names, tiers)), family, name, study)
        for row in run_peers(table, tiers):
            peers.add(tables=family, table=name, **row)
    for number, (family, series) in enumerate(harness.progress([*all_series(arguments.quick)], "")):
        store(lagged_links(series), family, number)
    print(f"{sum(map(len, frames)):,} edges written to {path}")


if __name__ == "__main__":
    main()
