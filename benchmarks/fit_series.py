"""Fit the confidence of lagged links to the stored terms, and score it on links left out."""

import numpy as np
import pandas as pd

from benchmarks import harness
from benchmarks.logistic import fit_weights
from qpejax.graphs.series.confidence import LAGGED, lagged_confidence

RIDGE = 0.001
BANDS = 0, 0.5, 0.7, 0.9, 1


def fit(links):
    signs = 2 * links.right.to_numpy() - 1
    return fit_weights(links[list(LAGGED)], signs, np.ones(len(links)), RIDGE)


def held_out(links, folds):
    confidence = pd.Series(np.nan, links.index)
    for fold, rows in links.groupby(folds):
        terms = {name: rows[name].to_numpy() for name in ("nats", *LAGGED)}
        confidence[rows.index] = lagged_confidence(terms, fit(links[folds != fold])).tolist()
    return confidence


def main():
    arguments = harness.parser(__doc__).parse_args()
    links, results = (
        harness.stored("series_terms"),
        harness.Results("series_calibration", arguments),
    )
    if (weights := fit(links)) != LAGGED:
        print(f"The library does not hold these weights:\nLAGGED = {weights}")
    for left_out, folds in {
        "every other table": links.number % 2,
        "a whole set": links.set,
    }.items():
        for band, right in links.right.groupby(
            pd.cut(held_out(links, folds), BANDS), observed=True
        ):
            span = f"{band.left:g} to {band.right:g}"
            results.add(left_out=left_out, band=span, links=len(right), right=right.mean())
    results.show()


if __name__ == "__main__":
    main()
