"""Write the stored results into the tables and figures of the docs.

Each of TABLES stands between the comments `<!-- its name -->` and `<!-- end -->`.
"""

import re
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from benchmarks import harness
from benchmarks.bivariate import METHODS
from benchmarks.pair_data import SYNTHETIC_SETS
from qpejax.pairs.pooled import POOLING

DOCS = Path(__file__).parent.parent / "docs"


def stored(name):
    return pd.read_csv(harness.RESULTS / f"{name}.csv")


def means(name, by, *dropped):
    return stored(name).drop(columns=list(dropped)).groupby(by, sort=False).mean(numeric_only=True)


def bivariate():
    quoted = pd.read_csv(Path(__file__).with_name("paper_accuracy.csv"), index_col="set")
    columns = {}
    for method in METHODS:
        found = means(f"bivariate_{method}", "set")
        if method == "direction":  # These figures hold Tuebingen's groups out of the fit.
            public = means("direction_sets", "set")
            found = pd.concat([public, found.drop(public.index, errors="ignore")])
        found.loc["mean of AN to SIM-ln"] = mean = found.loc[SYNTHETIC_SETS].mean()
        cells = [f"{row.accuracy:.2f} ({row.audrc:.2f})" for row in found.itertuples()]
        columns[f"`{method}`"] = pd.Series(cells, found.index)
        columns[f"`{method}`"].iloc[-1] = f"**{mean.accuracy:.3f}** ({mean.audrc:.2f})"
    quoted.loc["mean of AN to SIM-ln"] = quoted.loc[SYNTHETIC_SETS].mean()
    table = pd.DataFrame(columns).join(quoted.map("{:.2f}".format).add_suffix(", quoted"))
    names = columns["`qpe_k`"].index.tolist()
    return table.loc[[*names[:7], names[-1], *names[7:-1]]].rename_axis("set")


def ablation():
    return stored("direction_ablation").set_index("variant").map("{:.3f}".format)


def peers_graphs():
    found = means("peers_graphs", ["set", "method"])
    cells = pd.Series([f"{row.odr:.2f} / {row.shd:.1f}" for row in found.itertuples()], found.index)
    return cells.unstack(sort=False)


TABLES = {
    "bivariate": bivariate,
    "pooling": lambda: pd.DataFrame(POOLING, ["weight", "scale"]).T.rename_axis("term").map(str),
    "ablation": ablation,
    "calibration": lambda: stored("direction_calibration").set_index("pairs"),
    "qpe_error": lambda: stored("qpe_error").groupby("estimator")["rmse"].agg(["mean", "std"]),
    "published": lambda: (
        stored("published_SIM")[["right"]].agg(["count", "mean", "sem"]).T.rename_axis("pairs")
    ),
    "tuning": lambda: stored("tuning").set_index("transform"),
    "by_size": lambda: means("orderings_mechanisms", "d", "seed"),
    "by_mechanism": lambda: means("orderings_mechanisms", "mechanism", "seed", "d"),
    "by_graph": lambda: means("orderings_mechanisms", "graph", "seed", "d"),
    "real_orders": lambda: means("orderings_real", "set", "graph"),
    "runtime": lambda: stored("orderings_runtime").set_index("d"),
    "peers_pairs": lambda: means("peers_pairs", "set", "pair"),
    "peers_graphs": peers_graphs,
    "speed": lambda: stored("speed").set_index("case"),
    "flow_speed": lambda: stored("flow_speed").set_index("method"),
    "growth": lambda: stored("growth").set_index("case"),
    "scale": lambda: stored("scale").set_index("case"),
    "throughput": lambda: stored("throughput").set_index("function"),
}


def cell(value):
    if isinstance(value, str):
        return value
    if pd.isna(value):
        return ""
    return f"{value:,.0f}" if abs(value) >= 100 or isinstance(value, int) else f"{value:.2f}"


def markdown(table):
    table = table.reset_index()
    header = [
        str(name).replace("_", " ") if "`" not in name and name != "causal_graph" else name
        for name in table
    ]
    rows = [header, ["---"] * len(header), *(map(cell, row) for row in table.itertuples(False))]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def draw_trends(path):
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    by_rows, by_shape = figure.subplots(1, 2)
    curves = means("orderings_convergence", "n", "seed")
    for (name, curve), style in zip(curves.items(), ("o-", "s--", "^:"), strict=True):
        by_rows.semilogx(curve, style, label=name)
    by_rows.set(xlabel="rows", ylabel="ODR", title="Convergence on HNM-GP")
    by_rows.legend()
    grid = stored("orderings_heat_map").pivot(index="alpha", columns="beta", values="FICO")
    by_shape.imshow(grid, origin="lower", cmap="cividis", aspect="auto")
    by_shape.set(xlabel="β", ylabel="α", title="FICO's ODR on HNM-Gaussian")
    by_shape.set_xticks(range(grid.shape[1]), grid.columns)
    by_shape.set_yticks(range(len(grid)), grid.index)
    middle = (grid.min(axis=None) + grid.max(axis=None)) / 2
    for row, values in enumerate(grid.to_numpy()):
        for column, value in enumerate(values):
            ink = "white" if value < middle else "black"
            by_shape.text(column, row, f"{value:.2f}", ha="center", va="center", color=ink)
    figure.savefig(path, dpi=100)


def main():
    arguments = harness.parser(__doc__).parse_args()
    folder = harness.output_folder(arguments) if arguments.quick or arguments.output else DOCS

    def fill(match):
        return f"<!-- {match[1]} -->\n{markdown(TABLES[match[1]]())}\n<!-- end -->"

    for page in DOCS.glob("*.md"):
        text = re.sub(r"<!-- (\w+) -->\n.*?<!-- end -->", fill, page.read_text("utf-8"), flags=re.S)
        (folder / page.name).write_text(text, "utf-8")
    (folder / "images").mkdir(exist_ok=True)
    draw_trends(folder / "images" / "trends.png")


if __name__ == "__main__":
    main()
