"""The tables on `causal_graph`, and on speed."""

import pandas as pd

from benchmarks.harness import stored

OURS = "causal_graph"


def _means():
    return stored("graph_accuracy").groupby(["set", "method"], sort=False).mean()


def accuracy():
    means = _means()
    cells = means.apply(lambda row: f"{row.shd:.1f} ({row.wrong_links:.1f})", axis=1)
    table = cells.unstack(sort=False).reindex(means.index.unique("set"))
    return pd.concat([means.xs(OURS, level="method").edges.map("{:.1f}".format), table], axis=1)


def decisions():
    ours = _means().xs(OURS, level="method")
    counts = ours[["right", "decided_right", "decided_reversed", "decided_false"]]
    return counts.map("{:.1f}".format).assign(ODR=ours.odr)


def calibration():
    found = stored("graph_calibration").set_index(["confidence", "flaw"])
    return found.apply(lambda row: f"{row.right:.0%} of {row.edges:.0f}", axis=1).unstack()


def real_tables():
    totals = stored("real_tables").drop(columns="table").groupby("method", sort=False).sum()
    totals.loc["discover, each table left out"] = stored("real_tables_left_out").sum(
        numeric_only=True
    )
    return totals.astype(int)


TABLES = {
    "graph_accuracy": accuracy,
    "graph_decisions": decisions,
    "graph_calibration": calibration,
    "real_tables": real_tables,
    "graph_speed": lambda: stored("graph_speed").set_index("case"),
    "speed": lambda: stored("speed").set_index("case")[["seconds", "compile_seconds", "ratio"]],
    "throughput": lambda: stored("throughput").set_index("function").drop(columns="batch"),
    "tpu": lambda: stored("tpu").set_index("function").rename("`{}`".format),
    "scale": lambda: stored("scale").set_index("case"),
}
