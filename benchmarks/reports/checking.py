"""The tables of results for `check_graph`."""

import pandas as pd

from benchmarks.harness import stored

NAMES = {
    "check_graph": "`check_graph`",
    "falsify_graph": "`falsify_graph`'s verdict",
    "its tests": "its tests at 0.05",
    "its tests, corrected": "its tests, with Bonferroni's correction",
}


def _runs():
    runs = stored("checking")
    return runs.assign(table=runs["rows"].map("{:,} × ".format) + runs["columns"].astype(str))


def _share(flags):
    return f"{flags.astype(bool).sum()} of {len(flags)}" if flags.notna().all() else ""


def _accuracy_of(runs):
    true, faulty = runs[runs.left_out.isna()], runs[runs.left_out.notna()]
    weak = faulty[faulty.left_out < 0.3]
    return {
        "true graphs failed": _share(true.failed),
        "faulty graphs failed": _share(faulty.failed),
        "link named": _share(faulty.named),
        "of strength below 0.3": _share(weak.named) if len(weak) else "",
        "other pairs named, mean": faulty.others.mean(),
    }


def accuracy():
    groups = _runs().groupby(["table", "method"], sort=False)
    rows = [
        {"table": table, "method": NAMES[method]} | _accuracy_of(runs)
        for (table, method), runs in groups
        if runs.seed.nunique() > 1
    ]
    return pd.DataFrame(rows).set_index("table")


def edges():
    runs = _runs().query("method == 'check_graph' and left_out.isna()")
    sums = runs.groupby("table", sort=False)[["edges", "unsupported", "doubted"]].sum().astype(int)
    return sums.rename(columns={"edges": "true edges"})


def speed():
    runs = _runs()
    ours, theirs = (
        runs[runs.method == name].groupby("table", sort=False).seconds
        for name in ("check_graph", "falsify_graph")
    )
    first, later = ours.first(), ours.agg(lambda seconds: seconds.iloc[1:].mean())
    columns = {
        "first call": first,
        "later calls": later,
        "`falsify_graph`": theirs.mean(),
        "ratio, first call": theirs.mean() / first,
        "ratio, later calls": theirs.mean() / later,
    }
    return pd.DataFrame(columns).loc[first.index].map("{:.1f}".format, na_action="ignore")


TABLES = {"checking_accuracy": accuracy, "checking_edges": edges, "checking_speed": speed}
