"""`what_if` on panels, small arms and weak instruments: how often its 90% intervals cover.

Panels stand beside least squares with unit and period effects, clustered by unit.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from statsmodels.formula.api import ols

import qpejax
from benchmarks import harness, studies

TABLES_A_DESIGN = 100
PANEL = {"group": "unit", "time": "period", "adjust": []}


class Design(NamedTuple):
    table: pd.DataFrame  # The cause is x, and the outcome y.
    truth: float
    options: dict


def _panel(random, units, periods):
    """The rows' units and periods, and the outcome without any effect. Its noise has a memory."""
    unit, period = np.divmod(np.arange(units * periods), periods)
    noise = random.normal(size=(periods, units))
    for step in range(1, periods):
        noise[step] += 0.5 * noise[step - 1]
    shock = 2 * random.normal(size=periods)[period]
    y = random.normal(size=units)[unit] + shock + noise.T.ravel()
    return pd.DataFrame({"unit": unit, "period": period, "y": y}), shock


def shared_shocks(random):
    table, shock = _panel(random, 50, 12)
    x = shock / 2 + random.normal(size=len(table))
    return Design(table.assign(x=x, y=table.y + x / 2), 0.5, PANEL)


def _started(random, starts, periods, effect):
    table, _ = _panel(random, len(starts), periods)
    since = table.period - random.permutation(starts)[table.unit]
    gain = np.where(since >= 0, effect(since), 0)
    return Design(
        table.assign(x=1 * (since >= 0), y=table.y + gain), gain[since >= 0].mean(), PANEL
    )


def common_start(random):
    return _started(random, np.repeat([6, 99], 25), 12, lambda since: 2.0)


def staggered_starts(random):
    return _started(random, np.repeat([3, 6, 9, 99], 15), 12, lambda since: 1 + since / 2)


def one_treated_unit(random):
    return _started(random, np.repeat([12, 99], [1, 39]), 20, lambda since: 2.0)


def small_arm(random):
    table = pd.DataFrame({"x": random.permutation(300) < 10, "y": random.random(300) < 0.08})
    return Design(table.astype(int), 0.0, {"adjust": []})


def weak_instruments(random):
    instruments, (hidden, a, b) = random.normal(size=(800, 8)), random.normal(size=(3, 800))
    table = pd.DataFrame(instruments).add_prefix("z")
    graph = [*((name, "x") for name in table), ("x", "y"), ("u", "x"), ("u", "y")]
    x = 0.03 * instruments.sum(1) + hidden + a / 2
    return Design(table.assign(x=x, y=x + hidden + b / 2), 1.0, {"graph": graph, "hidden": ["u"]})


DESIGNS = (
    shared_shocks,
    common_start,
    staggered_starts,
    one_treated_unit,
    small_arm,
    weak_instruments,
)


def estimates(design):
    """The change and its interval, by method."""
    response = qpejax.what_if(design.table, "x", "y", values=[0, 1], **design.options)
    found = {"what_if": (response.change, *response.interval)}
    if "group" in design.options:
        model = ols("y ~ x + C(unit) + C(period)", design.table)
        fit = model.fit(cov_type="cluster", cov_kwds={"groups": pd.factorize(design.table.unit)[0]})
        found["least squares"] = fit.params.x, *fit.conf_int(0.1).loc["x"]
    return found


def coverage(arguments):
    results = harness.Results("designs_coverage", arguments)
    for number, draw in enumerate(DESIGNS[: 1 if arguments.quick else None]):
        runs = []
        for seed in harness.progress(range(1 if arguments.quick else TABLES_A_DESIGN), "tables"):
            design = draw(np.random.default_rng([seed, number]))
            runs += [
                {"method": method, "covered": low <= design.truth <= high}
                | {"error": abs(change - design.truth)}
                for method, (change, low, high) in estimates(design).items()
            ]
        for method, means in pd.DataFrame(runs).groupby("method", sort=False).mean().iterrows():
            results.add(design=draw.__name__.replace("_", " "), method=method, **means)
    results.show()


def real(arguments):
    results = harness.Results("designs_real", arguments)
    for name, (table, reference) in studies.panels().items():
        adjusted = qpejax.what_if(table, "x", "y", group="unit", adjust=["period"])
        found = estimates(Design(table, reference, PANEL))
        found["what_if, with adjust"] = adjusted.change, *adjusted.interval
        for method, (change, low, high) in found.items():
            results.add(
                study=name, reference=reference, method=method, change=change, low=low, high=high
            )
    results.show()


if __name__ == "__main__":
    harness.run_parts(__doc__, [coverage, real], quick=coverage)
