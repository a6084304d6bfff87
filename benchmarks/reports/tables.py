"""The tables of results for `discover` and the command."""

import pandas as pd

from benchmarks.harness import RESULTS


def awkward():
    runs = pd.read_csv(RESULTS / "awkward.csv").groupby("trouble", sort=False)
    sums = runs.sum()
    columns = {
        "no fault": sums.no_fault.astype(str) + " of " + runs.size().astype(str),
        "decided rightly": sums.decided_right.astype(str) + " of " + sums.true_edges.astype(str),
        "decided wrongly": sums.decided_wrong.astype(str),
        "wrong links": sums.wrong_links.astype(str),
    }
    return pd.DataFrame(columns)


def first_answer():
    times = pd.read_csv(RESULTS / "first_answer.csv", index_col="case")
    return times.rename(columns={"bare_starts": "bare starts"}).map("{:.2f}".format)


TABLES = {"awkward": awkward, "first_answer": first_answer}
