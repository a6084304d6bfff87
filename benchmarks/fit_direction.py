"""Fit the constants of `direction` to the stored terms, and report calibration and ablations.

The terms come from `python -m benchmarks.direction_terms`, which is seeded. This fit draws nothing.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks import harness, training_pairs
from benchmarks.logistic import fit_trust, fit_weights
from benchmarks.pair_data import PUBLIC_SETS, SYNTHETIC_SETS
from benchmarks.real_tables import FOLDS, fold_of
from qpejax import metrics
from qpejax.pairs.pooled import BLEND, SCALES, Measures, log_odds
from qpejax.pairs.pooling import Blend, weighted_sum
from qpejax.simulate import PAIR_FAMILIES, STRESS_FAMILIES

TESTS = ["noise_dependence", "qpe_distance", "copula_gain"]
MODEL_TERMS = [
    "kernel_qpe",
    "stiff_qpe",
    "supple_qpe",
    "additive_qpe",
    "linear_qpe",
    "reweighting",
    "scale_roughness",
    "independence",
    "crowding",
    "code_length",
    "entropy",
    "levels",
]
TRAITS = ["balance", "fewer_values"]
REAL_TERMS = ["kernel_qpe", "code_length", "rank_independence", *TRAITS]
TERMS = list(dict.fromkeys(MODEL_TERMS + REAL_TERMS))

FAMILIES = [family.__name__ for family in training_pairs.CAUSAL]
UNDECIDABLE = [family.__name__ for family in training_pairs.UNDECIDABLE]
DISCRETE = [family.__name__ for family in training_pairs.DISCRETE]
RIDGE = 1e-3
SCALE = 2  # A term saturates at about this many times its median size.
TRAIT_SCALE = 0.5  # Traits lie between 0 and 1, and most pairs hardly differ in them.


def simulated_shares(table):
    """Zero for the pairs that the fit never sees: synthetic pairs 51 and up, and test draws."""
    parts = [
        (0.25, table["set"].isin(FAMILIES)),
        (0.25, table["set"].str.endswith(" training")),
        (0.2, table["set"].isin(DISCRETE)),
        (0.2, table["set"].isin(SYNTHETIC_SETS) & (table["number"] <= 50)),
    ]
    shares = sum(share * part / part.sum() for share, part in parts).to_numpy()
    return shares / shares.sum()


def fit_scales(table):
    sizes = table.loc[simulated_shares(table) > 0, TERMS].abs()
    # The size of `levels` is taken where it decides, since elsewhere it is zero or faint.
    sizes["levels"] = sizes["levels"].where(table["set"] == "level_cause")
    scales = {term: float(f"{SCALE * size:.2g}") for term, size in sizes.median().items()}
    return scales | dict.fromkeys(TRAITS, TRAIT_SCALE)


def fit(table, scales, real, without=()):
    """The blend, with the rows `real` for its real pairs. Every label is x → y."""
    bounded = np.tanh(table[TERMS] / pd.Series(scales)).mul(table["identifiability"], axis=0)
    simulated, real = simulated_shares(table), real / real.sum()

    def pool(terms, shares):
        kept = [term for term in terms if term not in without]
        return fit_weights(bounded.loc[shares > 0, kept], 1, shares[shares > 0], RIDGE)

    pools = pool(MODEL_TERMS, simulated), pool(REAL_TERMS, real)
    shares = (simulated + real) * table["measured"].to_numpy()
    used = shares > 0
    tests = table.loc[used, [test for test in TESTS if test not in without]]
    odds = (weighted_sum(bounded[used], weights).to_numpy() for weights in pools)
    return Blend(fit_trust(tests, *odds, 1, shares[used], RIDGE), *pools)


def scores(table, blend, scales):
    columns = {name: column.to_numpy() for name, column in table.items()}
    found = Measures(columns, columns, columns["identifiability"], columns["measured"])
    return np.array(log_odds(found, blend, scales))


def cross_validate(table, scales, without=()):
    """The blend, and each pair's log-odds. Those of a related pair are fitted without its study."""
    real = (table["set"] == "related").to_numpy()
    folds = np.where(real, table["pair"].map(fold_of), -1)
    blend = fit(table, scales, real, without)
    odds = scores(table, blend, scales)
    for fold in range(FOLDS):
        inside = folds == fold
        odds[inside] = scores(table, fit(table, scales, real & ~inside, without), scales)[inside]
    return blend, odds


def parts_of(table):
    synthetic = table["set"].isin(SYNTHETIC_SETS)
    return {
        "related": table["set"] == "related",
        "synthetic": synthetic,
        "synthetic 51+": synthetic & (table["number"] > 50),
        "families": table["set"].isin(FAMILIES),
        "stress": table["set"].isin(STRESS_FAMILIES),
        **{name: table["set"] == name for name in ("Tuebingen", "D4-s2a")},
    }


def report_ablations(table, scales, arguments):
    results, parts = harness.Results("direction_ablation", arguments), parts_of(table)
    variants = {"all terms": [], "without traits": TRAITS, "without tests of fit": TESTS}
    variants |= {f"without {name}": [name] for name in TERMS + TESTS}
    rights = {name: cross_validate(table, scales, out)[1] > 0 for name, out in variants.items()}
    for variant, right in (rights | {f"{term} alone": table[term] > 0 for term in TERMS}).items():
        results.add(variant=variant, **{name: right[part].mean() for name, part in parts.items()})
    results.show()


def report_calibration(table, odds, arguments):
    results, decided = harness.Results("direction_calibration", arguments), np.abs(odds) > np.log(9)
    rounded = table["set"].str.endswith(" rounded")
    source = table["set"].str.removesuffix(" rounded") + " " + table["pair"]
    confidence, parts = expit(np.abs(odds)), parts_of(table)
    for low in range(5, 10):
        inside = np.minimum(np.floor(10 * confidence), 9) == low
        parts[f"related, {low / 10} to {(low + 1) / 10}"] = parts["related"] & inside
    parts |= {"rounded": rounded, "before rounding": ~rounded & source.isin(source[rounded])}
    parts |= {name: table["set"] == name for name in ("D4-s1", *DISCRETE, *UNDECIDABLE)}
    for name, part in parts.items():
        right = (odds[part & decided] > 0).mean() if (part & decided).any() else np.nan
        counts = {"count": part.sum(), "accuracy": (odds[part] > 0).mean()}
        results.add(pairs=name, **counts, decided=(part & decided).sum(), right=right)
    results.show()


def report_sets(table, odds, arguments):
    results = harness.Results("direction_sets", arguments)
    for name in [*PUBLIC_SETS, *PAIR_FAMILIES, *STRESS_FAMILIES]:
        if len(found := odds[table["set"] == name]):
            accuracy, audrc = metrics.accuracy(found, True), metrics.audrc(found, True)
            results.add(set=name, accuracy=accuracy, audrc=audrc)
    results.show()


def stored_terms():
    table = pd.read_csv(harness.RESULTS / "direction_terms.csv", dtype={"pair": str})
    # A pair whose fit failed gets log-odds of zero, which count as wrong.
    table.loc[table.isna().any(axis=1), "identifiability"] = 0
    return table.fillna(0).assign(number=pd.to_numeric(table["pair"], errors="coerce"))


def main():
    arguments = harness.parser(__doc__).parse_args()
    table = stored_terms()
    scales = fit_scales(table)
    blend, odds = cross_validate(table, scales)
    if (scales, blend) != (SCALES, BLEND):
        print(f"The library does not hold these constants:\nSCALES = {scales}\nBLEND = {blend}")
    report_calibration(table, odds, arguments)
    if not arguments.quick:
        report_sets(table, odds, arguments)
        report_ablations(table, scales, arguments)


if __name__ == "__main__":
    main()
