"""The tables and the figure of results for pairs, flows and the paper's experiments."""

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.harness import RESULTS, stored
from benchmarks.pair_data import SYNTHETIC_SETS
from qpejax.simulate import PAIR_FAMILIES, STRESS_FAMILIES

NOT_RUN = ["Cha", "Net", "Multi"]  # Their files were not at hand.


def means(name, by, *dropped):
    return stored(name).drop(columns=list(dropped)).groupby(by, sort=False).mean(numeric_only=True)


def accuracies():
    """Each method's measured accuracy on each set."""
    columns = {
        f"`{method}`": means(f"bivariate_{method}", "set").accuracy
        for method in ("qpe_k", "qpe_f", "cvel")
    }
    return pd.DataFrame(columns | {"`direction`": means("direction_sets", "set").accuracy})


def paper_sets():
    """The paper's 24 sets, with each quoted figure beside the measured one."""
    quoted = pd.read_csv(RESULTS.parent / "paper_accuracy.csv", index_col="set")
    order = ["`qpe_k`", "QPE-k", "`qpe_f`", "QPE-f", "`cvel`", "CVEL", "`direction`"]
    table = quoted.join(accuracies())[order]
    return table.rename(columns={name: f"{name}, quoted" for name in quoted})


def bivariate():
    labels = {name: f"{name} (not run)" for name in NOT_RUN}
    return paper_sets().rename(labels | {name: f"{name} (re-created)" for name in PAIR_FAMILIES})


def bivariate_means():
    table, found = paper_sets(), accuracies()
    later = {
        f"`{method}`": means(f"bivariate_{method}", "set").second_half[SYNTHETIC_SETS].mean()
        for method in ("qpe_k", "qpe_f", "cvel")
    }
    pooled = stored("direction_calibration").set_index("pairs").accuracy["synthetic 51+"]
    rows = {
        "the seven sets": table.loc[SYNTHETIC_SETS].mean(),
        "their pairs 51 to 100": pd.Series(later | {"`direction`": pooled}),
        "`PAIR_FAMILIES`": found.loc[list(PAIR_FAMILIES)].mean(skipna=False),
        "`STRESS_FAMILIES`": found.loc[list(STRESS_FAMILIES)].mean(skipna=False),
    }
    summary = pd.DataFrame(rows).T[table.columns].map("{:.3f}".format, na_action="ignore")
    return summary.rename_axis("mean over")


def tuebingen():
    return stored("tuebingen").set_index("method").rename("`{}`".format)


def assumption_verdicts():
    table = stored("assumption_verdicts").set_index("set")
    return table.rename(columns={"void": "no verdict"})


def assumption_level():
    table = stored("assumption_level")
    shares = (table.rejected / (table.samples - table.void)).map("{:.0%}".format)
    table["cell"] = shares + table.void.map(lambda count: f" ({count})" if count else "")
    cells = table.pivot(index="noise", columns="setting", values="cell")
    return cells.loc[table.noise.unique(), table.setting.unique()]


def calibration():
    table = stored("direction_calibration").set_index("pairs")
    shown = ["related", "Tuebingen", "D4-s2a", "synthetic 51+", "before rounding", "rounded"]
    shown += ["stress", "level_cause", "level_effect"]
    table.loc["undecidable"] = table.loc[["independent", "linear_gaussian", "cut_gaussian"]].sum()
    table = table.loc[[*shown, "undecidable"], ["count", "accuracy", "decided", "right"]]
    table.loc["undecidable", ["accuracy", "right"]] = None
    table = table[table["count"] > 0].astype({"count": int, "decided": int})
    return table.rename(columns={"right": "right where decided"})


def related_calibration():
    table = stored("direction_calibration").set_index("pairs").filter(like="related, ", axis=0)
    table = table.rename(lambda name: name.removeprefix("related, "))
    return table[["count", "accuracy"]].rename_axis("probability")


def qpe_error():
    errors = stored("qpe_error").groupby("estimator").rmse.mean()
    return errors.to_frame("RMSE").T.rename_axis("estimator")


def published():
    tuned = stored("tuning").drop(columns=["transform", "depth"]).stack()
    found = {
        "published MNN": stored("published_SIM").right.mean(),
        "worst of grid": tuned.min(),
        "best of grid": tuned.max(),
    }
    return pd.DataFrame(found, ["accuracy"]).rename_axis("SIM")


def orders():
    sizes = means("orderings_mechanisms", "d", "seed").loc[[10, 100]].rename("d={}".format)
    real = means("orderings_real", "set", "graph")
    return pd.concat([sizes, real]).drop(columns="CaPS").rename_axis("ODR")


def peers():
    graphs = means("peers_graphs", ["set", "method"]).odr.unstack(sort=False)
    sachs = graphs.index == "sachs"
    rows = {
        "pair accuracy": means("peers_pairs", "method").right,
        "simulated ODR": graphs[~sachs].mean(),
        "Sachs ODR": graphs[sachs].mean(),
    }
    ours = {"direction": "qpejax", "causal_graph": "qpejax"}
    return pd.DataFrame({name: row.rename(ours) for name, row in rows.items()}).T.rename_axis("on")


def flow_speed():
    table = stored("flow_speed").set_index("method")
    return table[table.rows == 1000][["seconds", "baseline", "ratio"]]


TABLES = {
    each.__name__: each
    for each in (
        bivariate,
        bivariate_means,
        tuebingen,
        assumption_verdicts,
        assumption_level,
        calibration,
        related_calibration,
        qpe_error,
        published,
        orders,
        peers,
        flow_speed,
    )
}


def draw_trends(path):
    figure = Figure(figsize=(12, 3.4), layout="constrained")
    by_rows, *maps = figure.subplots(1, 3)
    curves = means("orderings_convergence", "n", "seed")
    for (name, curve), style in zip(curves.items(), ("o-", "s--", "^:"), strict=True):
        by_rows.semilogx(curve, style, label=name)
    by_rows.set(xlabel="rows", ylabel="ODR", title="HNM-GP, 100 variables")
    by_rows.legend()
    cells = stored("orderings_heat_map").groupby("standardize", sort=False)
    for axes, (standardized, found) in zip(maps, cells, strict=True):
        grid = found.pivot(index="alpha", columns="beta", values="FICO")
        axes.imshow(grid, origin="lower", cmap="cividis", aspect="auto", vmin=0.3, vmax=0.9)
        axes.set(
            xlabel="β", ylabel="α", title=f"FICO's ODR, {'' if standardized else 'un'}standardized"
        )
        axes.set_xticks(range(grid.shape[1]), grid.columns)
        axes.set_yticks(range(len(grid)), grid.index)
        for row, values in enumerate(grid.to_numpy()):
            for column, value in enumerate(values):
                ink = "white" if value < 0.6 else "black"
                axes.text(column, row, f"{value:.2f}", ha="center", va="center", color=ink)
    figure.savefig(path, dpi=100)
