"""The tables of results for time series."""

import pandas as pd

from benchmarks.harness import stored


def accuracy():
    runs = stored("series_accuracy")
    table = runs.pivot_table("f1", "set", "method", sort=False)
    ours = runs[runs.method == "qpejax"].groupby("set", sort=False)
    lags = ours.right_lag.sum(min_count=1) / ours.true_found.sum()
    return table.assign(**{"qpejax's right lag": lags, "tables": ours.size()})


def unrelated():
    runs = stored("series_unrelated")
    return runs.pivot_table("false_links", "kind", "method", "sum", sort=False)


def real():
    return stored("series_real").set_index("series")


def calibration():
    bands = stored("series_calibration").rename(columns={"band": "confidence"})
    bands["share"] = bands.right.map("{:.0%} of ".format) + bands.links.astype(str)
    table = bands.pivot(index="confidence", columns="left_out", values="share")
    return table.add_suffix(" left out").iloc[:, ::-1]


def speed():
    runs = stored("series_speed").set_index("series")
    bound = runs.nonlinear_finished.map({True: "", False: "over "})
    columns = {
        "seconds": runs.seconds,
        "compile seconds": runs.compile_seconds,
        "PCMCI+ linear, ratio": runs.linear_seconds / runs.seconds,
        "nonlinear, ratio": bound + (runs.nonlinear_seconds / runs.seconds).map("{:.0f}".format),
    }
    return pd.DataFrame(columns)


TABLES = {
    f"series_{table.__name__}": table for table in (accuracy, unrelated, real, calibration, speed)
}
