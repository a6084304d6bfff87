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


def treatment(part):
    return pd.read_csv(RESULTS / f"treatment_{part}.csv")


def acic():
    methods = treatment("acic").drop(columns="set").groupby("method", sort=False)
    table = methods.mean().map(lambda value: "" if pd.isna(value) else f"{value:.3f}")
    covered = methods.covered.sum().astype(str) + " of " + methods.size().astype(str)
    return table.assign(covered=covered, seconds=methods.seconds.mean()).rename(_as_code)


def _as_code(method):
    return method.replace("what_if", "`what_if`")


def _figure(value):
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _with_interval(row):
    return f"{_figure(row.change)} ({_figure(row.low)} to {_figure(row.high)})"


def studies(runs):
    runs = runs.assign(
        found=runs.apply(_with_interval, axis=1), reference=runs.reference.map(_figure)
    )
    table = runs.pivot_table("found", ["study", "reference"], "method", "first", sort=False)
    return table.rename(columns=_as_code)


def pensions():
    runs = treatment("pensions").astype({"level": str}).set_index("level")
    columns = {"`what_if`": runs.apply(_with_interval, axis=1), "DoubleML, quoted": runs.quoted}
    return pd.DataFrame(columns | {"its standard error, quoted": runs.error})


def coverage():
    kinds = treatment("coverage").set_index("kind")[["mean", "quantiles"]]
    kinds.loc["all"] = kinds.mean()
    return kinds.map(lambda share: "" if pd.isna(share) else f"{share:.0%}")


def designs():
    runs = pd.read_csv(RESULTS / "designs_coverage.csv")
    runs["cell"] = runs.covered.map("{:.0%}".format) + runs.error.map(" ({:.2f})".format)
    return runs.pivot_table("cell", "design", "method", "first", sort=False).rename(
        columns=_as_code
    )


def scale():
    return treatment("scale").set_index("rows")[["seconds", "peak_megabytes"]]


def engel():
    slopes = stored("engel").astype({"level": str}).set_index("level")
    return slopes.set_axis(["`what_if`", "quantile regression"], axis=1).map("{:.2f}".format)


TABLES = {
    "effects_accuracy": accuracy,
    "effects_speed": speed,
    "treatment_acic": acic,
    "treatment_studies": lambda: studies(treatment("studies")),
    "designs_real": lambda: studies(pd.read_csv(RESULTS / "designs_real.csv")),
    "designs_coverage": designs,
    "treatment_pensions": pensions,
    "treatment_coverage": coverage,
    "treatment_scale": scale,
    "effects_engel": engel,
}
