"""`causal_graph` beside FLOP, on two linear Gaussian networks that were fitted to real data.

ECOLI70 is by Schäfer and Strimmer (2005) and MAGIC-NIAB by Scutari et al. (2014), both from
bnlearn's repository. They are read from the folder `pgmpy` in QPEJAX_DATA, or else from an
installed pgmpy 1.1.
"""

import importlib.util
import json
import os
from pathlib import Path

import networkx as nx
import numpy as np

import qpejax
from benchmarks import harness, systems
from benchmarks.graph_peers import flop, from_graph
from qpejax.metrics import edge_f1

NETWORKS = {"ECOLI70": "ecoli70.json", "MAGIC-NIAB": "magic-niab.json"}
ROWS, SEEDS = 1000, range(10)


def _folder():
    if harness.has_data():
        return Path(os.environ["QPEJAX_DATA"], "pgmpy")
    if (package := importlib.util.find_spec("pgmpy")) is None:
        raise SystemExit("the networks come with pgmpy: pip install 'pgmpy==1.1.*'")
    return Path(package.origin).parent / "utils" / "example_models"


def draw(file, seed):
    network, random = json.loads((_folder() / file).read_text()), np.random.default_rng(seed)
    graph, columns = nx.DiGraph(network["arcs"]), {}
    graph.add_nodes_from(network["nodes"])
    for name in nx.topological_sort(graph):
        node = network["cpds"][name]
        mean = sum(node["coefficients"][parent][0] * columns[parent] for parent in node["parents"])
        columns[name] = mean + random.normal(0, node["variance"][0] ** 0.5, ROWS)
    names = random.permutation(network["nodes"]).tolist()
    return np.column_stack([columns[name] for name in names]), nx.to_numpy_array(graph, names) > 0


def main():
    arguments = harness.parser(__doc__).parse_args()
    results = harness.Results("networks", arguments)
    cases = [("tiny", *systems.linear_gaussian(0, 4, 2, 200)[:2])]
    if not arguments.quick:
        cases = [(name, *draw(file, seed)) for name, file in NETWORKS.items() for seed in SEEDS]
    for name, data, truth in harness.progress(cases, "networks"):
        methods = {
            "causal_graph": from_graph(qpejax.causal_graph(data).check()),
            "FLOP": flop(data),
        }
        for method, found in methods.items():
            results.add(
                network=name,
                method=method,
                skeleton_f1=edge_f1(np.triu(found.links), np.triu(truth | truth.T)),
                decided=found.decided.sum(),
                decided_right=(found.decided & truth).sum(),
            )
    results.show(results.frame().groupby(["network", "method"], sort=False).mean())


if __name__ == "__main__":
    main()
