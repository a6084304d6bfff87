"""Fit the constants of `direction` to the stored terms, and report calibration and ablations.

The terms come from `python -m benchmarks.direction_terms`, which is seeded. This fit draws nothing.
"""

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit

from benchmarks import harness, training_pairs
from benchmarks.pair_data import PUBLIC_SETS, SYNTHETIC_SETS
from qpejax import metrics
from qpejax.pairs.pooled import POOLING
from qpejax.simulate import STRESS_FAMILIES

TERMS = list(POOLING)
FAMILIES = [family.__name__ for family in training_pairs.CAUSAL]
UNDECIDABLE = [family.__name__ for family in training_pairs.UNDECIDABLE]
DISCRETE = [family.__name__ for family in training_pairs.DISCRETE]
# The weight of each part in the loss.
SHARES = {"families": 0.25, "stress": 0.25, "discrete": 0.2, "public": 0.2, "Tuebingen": 0.2}
PENALTY = 5e-4
SCALE = 2  # A term saturates at about this many times its median size.

# Tuebingen pairs that come from one source, as listed in its README. The others stand alone.
RELATED = [
    [1, 2, 3, 4, 20, 21],
    range(5, 12),
    [12, 17],
    range(13, 17),
    range(22, 25),
    range(25, 33),
    range(33, 38),
    range(38, 42),
    [42, 77],
    range(43, 47),
    range(49, 52),
    [*range(56, 65), 73, 74, 75],
    range(65, 68),
    range(78, 81),
    range(81, 84),
    range(89, 93),
    range(94, 97),
    [97, 98, 101, 102, 103, 104],
]


def loss_weights(table):
    """Zero for the pairs that the fit never sees: D4, synthetic pairs 51 and up, and test draws."""
    parts = {
        "families": table["set"].isin(FAMILIES),
        "stress": table["set"].str.endswith(" training"),
        "discrete": table["set"].isin(DISCRETE),
        "public": table["set"].isin(SYNTHETIC_SETS) & (table["pair"] <= 50),
        "Tuebingen": table["set"] == "Tuebingen",
    }
    return sum(SHARES[name] * part / part.sum() for name, part in parts.items()).to_numpy()


def fit_weights(features, weights):
    """Logistic regression through the origin, with no negative weight. Every label is x → y."""

    features, weights = features[weights > 0], weights[weights > 0]

    def loss(coefficients):
        margins = features @ coefficients
        value = weights @ np.logaddexp(0, -margins) + PENALTY * coefficients @ coefficients
        return value, 2 * PENALTY * coefficients - (weights * expit(-margins)) @ features

    bounds = [(0, None)] * features.shape[1]
    return minimize(loss, np.ones(features.shape[1]), bounds=bounds, jac=True).x.round(2)


def fit(table, terms):
    """The constants, and each pair's log-odds with Tuebingen's groups held out in turn."""
    weights, real = loss_weights(table), (table["set"] == "Tuebingen").to_numpy()
    sizes = table.loc[(weights > 0) & ~real, terms].abs()
    if "levels" in terms:  # Its size where it decides, since elsewhere it is zero or faint.
        sizes["levels"] = sizes["levels"].where(table["set"] == "level_cause")
    scales = np.array([float(f"{SCALE * size:.2g}") for size in sizes.median()])
    features = np.tanh(table[terms].to_numpy() / scales) * table[["identifiability"]].to_numpy()
    coefficients = fit_weights(features, weights)
    held_out = features @ coefficients
    first_of_group = {pair: group[0] for group in RELATED for pair in group}
    groups = np.where(real, [first_of_group.get(pair, pair) for pair in table["pair"]], 0)
    for group in set(groups) - {0}:
        inside = groups == group
        held_out[inside] = features[inside] @ fit_weights(features, weights * ~inside)
    constants = dict(
        zip(terms, zip(coefficients.tolist(), scales.tolist(), strict=True), strict=True)
    )
    return constants, held_out


def parts_of(table):
    synthetic = table["set"].isin(SYNTHETIC_SETS)
    return {
        "synthetic": synthetic,
        "synthetic 51+": synthetic & (table["pair"] > 50),
        "families": table["set"].isin(FAMILIES),
        "stress": table["set"].isin(STRESS_FAMILIES),
        **{name: table["set"] == name for name in ("Tuebingen", "D4-s2a")},
    }


def report_ablations(table, arguments):
    results, parts = harness.Results("direction_ablation", arguments), parts_of(table)
    variants = {"all terms": TERMS, "QPE terms alone": [t for t in TERMS if t.endswith("qpe")]}
    variants |= {f"without {term}": [t for t in TERMS if t != term] for term in TERMS}
    for variant, terms in variants.items():
        right = fit(table, terms)[1] > 0
        results.add(variant=variant, **{name: right[part].mean() for name, part in parts.items()})
    for term in TERMS:
        right = table[term] > 0
        results.add(variant=f"{term} alone", **{name: right[p].mean() for name, p in parts.items()})
    results.show()


def report_calibration(table, log_odds, arguments):
    results, decided = (
        harness.Results("direction_calibration", arguments),
        np.abs(log_odds) > np.log(9),
    )
    parts = parts_of(table) | {
        name: table["set"] == name for name in ("D4-s1", *DISCRETE, *UNDECIDABLE)
    }
    for name, part in parts.items():
        right = (log_odds[part & decided] > 0).mean() if (part & decided).any() else np.nan
        counts = {"count": part.sum(), "accuracy": (log_odds[part] > 0).mean()}
        results.add(pairs=name, **counts, decided=(part & decided).sum(), right=right)
    results.show()


def report_sets(table, log_odds, arguments):
    results = harness.Results("direction_sets", arguments)
    for name in [*PUBLIC_SETS, *STRESS_FAMILIES]:
        scores = log_odds[table["set"] == name]
        results.add(
            set=name, accuracy=metrics.accuracy(scores, True), audrc=metrics.audrc(scores, True)
        )
    results.show()


def main():
    arguments = harness.parser(__doc__).parse_args()
    table = pd.read_csv(harness.RESULTS / "direction_terms.csv")
    constants, held_out = fit(table, TERMS)
    if constants != POOLING:
        print("The library does not hold these constants:", constants)
    report_calibration(table, held_out, arguments)
    if not arguments.quick:
        report_sets(table, held_out, arguments)
        report_ablations(table, arguments)


if __name__ == "__main__":
    main()
