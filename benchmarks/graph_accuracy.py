"""`causal_graph` beside its peers, on public benchmarks and simulated systems."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import qpejax
from benchmarks import harness, systems
from benchmarks.graph_peers import PEERS, from_graph, published
from qpejax import metrics
from qpejax.datasets import GRAPH_SETS, load_graphs

SYNTHETIC = [name for name in GRAPH_SETS if name.startswith("p")]
BANDS = [0, 0.5, 0.7, 0.9, 0.97, 1]


class Case(NamedTuple):
    """Only the first columns, which `truth` covers, are scored."""

    data: np.ndarray
    truth: np.ndarray
    options: dict


def cases(quick):
    for flaw in systems.FLAWS[: 1 if quick else None]:
        for seed in range(1 if quick else 20):
            data, truth, categorical = systems.mixed(seed, flaw, *([4, 200] if quick else []))
            yield f"mixed, {flaw}", Case(data, truth, {"categorical": categorical})
    if quick:
        return
    for name, error in systems.HUBS.items():
        for seed in range(20):
            yield name, Case(*systems.hubs(seed, error)[:2], {})
    for degree in (4, 8):
        for seed in range(3):
            yield (
                f"linear, degree {degree}",
                Case(*systems.linear_gaussian(seed, 50, degree)[:2], {}),
            )
    for graph in load_graphs("child_1000")[:5]:
        yield "CHILD", Case(graph.data, graph.adjacency, {"categorical": np.ones(20, bool)})
    named = dict.fromkeys(SYNTHETIC, "five synthetic") | {
        "syntren_p20": "SynTReN",
        "sachs": "Sachs",
    }
    for name, label in named.items():
        for graph in load_graphs(name)[:10]:
            yield label, Case(graph.data, graph.adjacency, {})
    [sachs] = load_graphs("sachs_all")
    data = np.column_stack([sachs.data, *sachs.conditions.values()])
    prior = qpejax.make_prior(20, tiers=[range(11, 20), range(11)])
    yield "Sachs, nine conditions", Case(data, sachs.adjacency, {"prior": prior})


def score(found, truth):
    """A link that is missed, extra, reversed or left without an arrow adds 1 to the SHD."""
    size = len(truth)
    links, arrows, decided = (matrix[:size, :size] for matrix in found[:3])
    true_links = truth | truth.T
    wrong_links = (links != true_links).sum() // 2
    row = {
        "edges": truth.sum(),
        "wrong_links": wrong_links,
        "right": (arrows & truth).sum(),
        "shd": wrong_links + (links & truth & ~arrows).sum(),
        "decided_right": (decided & truth).sum(),
        "decided_reversed": (decided & truth.T).sum(),
        "decided_false": (decided & ~true_links).sum(),
    }
    if found.order is not None:
        row["odr"] = metrics.order_divergence_rate(found.order[found.order < size], truth)
    return row


def graphs(arguments):
    results, verdicts = harness.Results("graph_accuracy", arguments), []
    for name, (data, truth, options) in harness.progress([*cases(arguments.quick)], "graphs"):
        graph = qpejax.causal_graph(data, **options).check()
        results.add(set=name, method="causal_graph", **score(from_graph(graph), truth))
        paper = (
            {"fico, pruned": published} if name in ("five synthetic", "SynTReN", "Sachs") else {}
        )
        for method, function in (paper | PEERS).items():
            try:
                results.add(set=name, method=method, **score(function(data), truth))
            except (ValueError, RuntimeError) as error:  # Collinear columns stop some peers.
                print(f"{method} failed on {name}: {error}")
        if name.startswith("mixed"):
            edges = np.asarray(graph.adjacency)
            pairs = zip(np.asarray(graph.confidence)[edges], truth[edges], strict=True)
            verdicts += [(name.removeprefix("mixed, "), *pair) for pair in pairs]
    results.show(results.frame().groupby(["set", "method"], sort=False).mean())

    calibration = harness.Results("graph_calibration", arguments)
    frame = pd.DataFrame(verdicts, columns=["flaw", "confidence", "right"])
    for (band, flaw), group in frame.groupby(
        [pd.cut(frame.confidence, BANDS), "flaw"], observed=True
    ):
        calibration.add(
            confidence=f"{band.left:g} to {band.right:g}",
            flaw=flaw,
            edges=len(group),
            right=group.right.mean(),
        )
    calibration.show()


if __name__ == "__main__":
    graphs(harness.parser(__doc__).parse_args())
