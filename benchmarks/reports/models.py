"""The tables of results for `fit_model` and `what_if`."""

import pandas as pd

from benchmarks.harness import RESULTS


def stored(part):
    return pd.read_csv(RESULTS / f"effects_{part}.csv")


def accuracy():
    runs = stored("accuracy").assign(ahead=lambda runs: runs.qpejax < runs.dowhy)
    families = runs.groupby("family", sort=False)
    means = families.mean()
    columns = {
        "`fit_model`": means.qpejax.map("{:.3f}".format),
        "`dowhy.gcm`": means.dowhy.map("{:.3f}".format),
        "ratio": (means.qpejax / means.dowhy).map("{:.2f}".format),
        "ahead on": families.ahead.sum().astype(str) + " of " + families.size().astype(str),
    }
    return pd.DataFrame(columns)


def speed():
    times = stored("speed").set_index("family")
    columns = {
        "`fit_model`, s": times.qpejax,
        "DoWhy choosing models, s": times.dowhy_choosing,
        "DoWhy fitting them, s": times.dowhy_fitting,
        "share of DoWhy's whole time": times.qpejax / (times.dowhy_choosing + times.dowhy_fitting),
    }
    return pd.DataFrame(columns).map("{:.2f}".format)


def coverage():
    runs = stored("coverage")
    kinds = pd.concat([runs, runs.assign(kind="all")]).groupby("kind", sort=False)
    columns = {
        "tables": kinds.size().astype(str),
        "covered": kinds.covered.mean().map("{:.0%}".format),
        "mean width": kinds.width.mean().map("{:.2f}".format),
    }
    return pd.DataFrame(columns)


def engel():
    slopes = stored("engel").astype({"level": str}).set_index("level")
    return slopes.set_axis(["`what_if`", "quantile regression"], axis=1).map("{:.2f}".format)


TABLES = {
    "effects_accuracy": accuracy,
    "effects_speed": speed,
    "effects_coverage": coverage,
    "effects_engel": engel,
}
