"""Run `discover` on real and simulated tables, and store the terms of every edge for the fit.

The peers run on the real tables in the same loop, and need the extra `peers`. The simulations use
seeds from 100, and the public sets graphs past the first ten (five for CHILD). The other
benchmarks report on the rest.
"""

import time
import warnings
from unittest import mock

import jax
import numpy as np
import pandas as pd

import qpejax
from benchmarks import harness, systems
from benchmarks.graph_peers import PEERS
from benchmarks.real_tables import corpus, earlier, real_tables
from qpejax.datasets import GRAPH_SETS, load_graphs
from qpejax.tables.discovery import pipeline
from qpejax.tables.discovery.determinism import cap_within_identities

SEEDS = range(100, 112)
# These four of the twelve older tables are in the corpus too.
STUDIES = {"auto-mpg": "auto_mpg", "hitters": "hitters", "pima": "pima", "galton": "galton"}


def edges_of(table, truth_for, **options):
    """A row for each edge of the search. `verdict` is 1 if right, −1 if reversed, else 0."""
    with mock.patch.object(pipeline, "describe", wraps=pipeline.describe) as described:
        names = qpejax.discover(table, **options).names
    prepared, search = described.call_args.args
    start, found = jax.device_get((search.start, search.findings))
    ends = np.nonzero(found.edges)
    columns, truth = (start[ends[0]], start[ends[1]]), truth_for(names).astype(int)
    linked = np.zeros(truth.shape)
    linked[columns] = 1
    caps = cap_within_identities(linked, prepared, qpejax.make_prior(len(names)))
    facts = {name: getattr(found, name) for name in ("assured", "settled", "link_odds")}
    return pd.DataFrame(
        {"cause": ends[0], "effect": ends[1], "verdict": (truth - truth.T)[columns]}
        | {name: matrix[ends] for name, matrix in (facts | found.terms).items()}
        | {"cap": caps[columns]}
    ).assign(**{name: float(value) for name, value in found.goodness.items()})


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
    for graph in load_graphs("child_1000")[5:]:
        yield "CHILD", systems.System(graph.data, graph.adjacency, np.ones(20, bool))
    for name in [name for name in GRAPH_SETS if name.startswith("p")]:
        for data, adjacency in [(g.data, g.adjacency) for g in load_graphs(name)[10:13]]:
            yield "smooth", systems.System(data, adjacency, np.zeros(len(adjacency), bool))


def real(quick):
    if not quick:
        yield from (("corpus", *entry) for entry in corpus())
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

    def store(edges):
        frames.append(edges)
        edges.to_csv(
            path,
            mode="a" if frames[1:] else "w",
            header=not frames[1:],
            index=False,
            float_format="%.4g",
        )

    for number, (family, system) in enumerate(harness.progress([*simulated(arguments.quick)], "")):
        table = pd.DataFrame(system.data).add_prefix("x")

        def truth_for(names, table=table, system=system):
            places = table.columns.get_indexer(names)
            return system.adjacency[np.ix_(places, places)]

        edges = edges_of(table, truth_for, categorical=table.columns[system.categorical])
        store(edges.assign(family=family, table=number, study=None))
    for family, name, table, tiers, study in harness.progress([*real(arguments.quick)], "tables"):
        start = time.perf_counter()
        edges = edges_of(table, lambda names, tiers=tiers: earlier(names, tiers))
        peers.add(tables=family, table=name, method="discover", seconds=time.perf_counter() - start)
        store(edges.assign(family=family, table=name, study=study))
        for row in run_peers(table, tiers):
            peers.add(tables=family, table=name, **row)
    print(f"{sum(map(len, frames)):,} edges written to {path}")


if __name__ == "__main__":
    main()
