"""The tables on `causal_graph`, and on speed."""

import pandas as pd
from matplotlib.figure import Figure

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


def real_tables(tables):
    runs = stored("real_peers").query("tables == @tables")
    totals = runs.groupby("method", sort=False).sum(numeric_only=True)
    totals = totals.assign(decided=totals.arrows, decided_right=totals.right)
    ours = stored("orientation").set_index("tables").loc[tables]
    totals.loc["discover", ours.index] = ours
    shares = {
        "right": totals.right / totals.arrows,
        "decided": totals.decided / totals.arrows,
        "right where decided": totals.decided_right / totals.decided,
        "C → D right": totals.continuous_to_discrete_right / totals.continuous_to_discrete,
    }
    table = pd.DataFrame(shares).map("{:.1%}".format)
    table.insert(0, "arrows", totals.arrows.astype(int))
    return table.assign(seconds=runs.groupby("method").seconds.median().map("{:.3f}".format))


def set_aside_intervals():
    ours = stored("orientation").set_index("tables").loc["set aside"]
    names = {"right": "right", "decided": "decided", "decided_right": "right where decided"}
    cells = {
        title: f"{ours[f'{name}_low']:.0%} to {ours[f'{name}_high']:.0%}"
        for name, title in names.items()
    }
    return pd.DataFrame(cells, pd.Index(["discover"], name="90% interval"))


def networks():
    means = stored("networks").groupby(["network", "method"], sort=False).mean()
    shares = (means.decided_right / means.decided).map("{:.0%}".format)
    columns = {"skeleton F1": means.skeleton_f1.map("{:.3f}".format), "decided": means.decided}
    return pd.DataFrame(columns | {"right where decided": shares})


def corpus_calibration():
    bands = stored("corpus_calibration").set_index("band")
    return bands.assign(**bands[["confidence", "right"]].map("{:.0%}".format))


def tpu():
    table = stored("tpu").set_index("function").filter(like=", ", axis=0)
    return table.drop(columns="trace_seconds").rename_axis("batch")


def draw_calibration(path):
    bands, figure = stored("corpus_calibration"), Figure(figsize=(4, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot([0.2, 1], [0.2, 1], ":", color="grey", label="calibrated")
    error = (bands.right * (1 - bands.right) / bands.arrows) ** 0.5
    axes.errorbar(bands.confidence, bands.right, error, fmt="o-", label="± one standard error")
    axes.set(xlabel="confidence", ylabel="share of arrows that are right")
    axes.legend()
    figure.savefig(path, dpi=100)


TABLES = {
    "graph_accuracy": accuracy,
    "graph_decisions": decisions,
    "graph_calibration": calibration,
    "networks": networks,
    "set_aside": lambda: real_tables("set aside"),
    "set_aside_intervals": set_aside_intervals,
    "corpus": lambda: real_tables("corpus"),
    "corpus_calibration": corpus_calibration,
    "twelve": lambda: real_tables("twelve"),
    "graph_speed": lambda: stored("graph_speed").set_index("case"),
    "speed": lambda: stored("speed").set_index("case")[["seconds", "compile_seconds", "ratio"]],
    "throughput": lambda: stored("throughput").set_index("function").drop(columns="batch"),
    "tpu": tpu,
    "scale": lambda: stored("scale").set_index("case"),
    "subgroups": lambda: stored("subgroups").set_index("levels"),
}
