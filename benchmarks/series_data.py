"""Time series whose links are known: public sets, simulated systems, and unrelated series."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import fftconvolve, lfilter

from qpejax.datasets.files import locate

LAGS, MOST_STEPS, BURN_IN = 3, 2000, 50
KINDS = "spread", "discrete", "panel", "gaps"
FLAWS = "plain", "hidden", "noisy", "slow sampling"
UNRELATED = "long memory", "wandering", "seasonal"


class Series(NamedTuple):
    table: pd.DataFrame
    links: np.ndarray  # [i, j] is true if i acts on j at some lag. The diagonal is false.
    lagged: np.ndarray | None = None  # [k − 1, i, j], where the lags are known.
    options: dict[str, Any] = {}  # For `discover`.


def _path(name):
    return locate([name])[0]


def as_series(data, links, lagged=None, **options):
    table = pd.DataFrame(np.asarray(data)[:MOST_STEPS]).add_prefix("x")
    return Series(table, links & ~np.eye(len(links), dtype=bool), lagged, options)


def lorenz():
    for forcing in (10, 40):
        for run in (1, 2):
            name = f"SRU_for_GCI/data/lorenz96/F_{forcing}_T_1000_dataset_{run}.npz"
            with np.load(_path(name)) as stored:
                yield as_series(stored["X_np"].T, stored["Gref"].T > 0)


def finance():
    for name in ("random-rels_20_1_3", "random-rels_40_1"):
        table = pd.read_csv(_path(f"TCDF/data/Finance/{name}_returns30007000_header.csv"))
        cause, effect, lag = pd.read_csv(
            _path(f"TCDF/data/Finance/{name}.csv"), header=None
        ).T.values
        lagged = np.zeros((LAGS, table.shape[1], table.shape[1]), bool)
        lagged[lag - 1, cause, effect] = True
        yield as_series(table, lagged.any(0), lagged)


def netsim():
    for number in (1, 2, 5, 7, 21, 22):
        table = pd.read_csv(_path(f"TCDF/data/fMRI/timeseries{number}.csv"))
        truth = pd.read_csv(_path(f"TCDF/data/fMRI/sim{number}_gt_processed.csv"), header=None)
        links = np.zeros((table.shape[1],) * 2, bool)
        links[truth[1], truth[0]] = True
        yield as_series(table, links)


PUBLIC = {"Lorenz-96": lorenz, "finance": finance, "NetSim": netsim}


def system(random, width=8, steps=1000, spread=0.0, discrete=0.0, weakest=0.4):
    """A stable system with about one cause a series. Shares of its links move only the spread."""
    lagged = np.zeros((LAGS, width, width), bool)
    pairs = np.argwhere(~np.eye(width, dtype=bool))
    cause, effect = random.permutation(pairs)[:width].T
    lag = random.integers(LAGS, size=width)
    lagged[lag, cause, effect] = True
    slopes = random.uniform(weakest, 0.8, width) * random.choice([-1, 1], width)
    on_spread, curved = random.random(width) < spread, random.random(width) < 0.3
    memory, levels = random.uniform(0, 0.6, width), random.random(width) < discrete
    data = np.zeros((steps + BURN_IN, width))
    for step in range(LAGS, len(data)):
        past = data[step - 1 - lag, cause]
        push = 1.5 * slopes * np.tanh(np.where(curved & ~levels[cause], 2 * np.abs(past) - 2, past))
        on_mean = ~on_spread | levels[effect]
        mean = memory * data[step - 1] + np.bincount(effect, push * on_mean, width)
        scale = np.exp(np.bincount(effect, 0.7 * push * ~on_mean, width))
        values = mean + scale * random.normal(size=width)
        data[step] = np.where(levels, np.digitize(values, [-0.6, 0.6]) - 1, values)
    return data[BURN_IN:], lagged


def simulated(kind, seed):
    random = np.random.default_rng([seed, KINDS.index(kind)])
    shares = {"spread": {"spread": 0.6}, "discrete": {"discrete": 0.6}}.get(kind, {"spread": 0.25})
    data, lagged = system(random, **shares)
    series = as_series(data, lagged.any(0), lagged)
    if kind == "gaps":
        return series._replace(table=series.table.mask(random.random(data.shape) < 0.1))
    if kind == "panel":
        unit = np.arange(len(data)) // 40
        table = (series.table + 2 * random.normal(size=(unit.max() + 1, 8))[unit]).assign(unit=unit)
        return series._replace(table=table, options={"group": "unit"})
    return series


def flawed(flaw, seed):
    """As real series are: with causes unmeasured, noise in the measurements, or too few samples."""
    random = np.random.default_rng([seed, len(KINDS) + FLAWS.index(flaw)])
    steps, slow = (300, 1000)[seed % 2], flaw == "slow sampling"
    data, lagged = system(random, 8, steps * (1 + slow), spread=0.2, discrete=0.2, weakest=0.1)
    if flaw == "hidden":
        hidden = lfilter([1], [1, -0.7], random.normal(size=(steps, 2)), axis=0)
        for column in range(8):
            data[:, column] += 0.5 * np.roll(hidden[:, column % 2], random.integers(LAGS))
    if flaw == "noisy":
        data += 0.6 * data.std(0) * random.normal(size=data.shape)
    return as_series(data[:: 1 + slow], lagged.any(0), None if slow else lagged)


def unrelated(kind, seed, width=10, steps=1000):
    random = np.random.default_rng([seed, UNRELATED.index(kind)])
    noise, time = random.normal(size=(steps, width)), np.arange(steps)
    if kind == "long memory":  # Fractional noise, of order 0.4.
        weights = np.cumprod(np.append(1, (time[1:] - 0.6) / time[1:]))
        data = fftconvolve(noise, weights[:, None], axes=0)[:steps]
    elif kind == "wandering":
        data = (noise + random.choice([0, 0.1], width)).cumsum(0)
    else:
        period = (7, 12, 24, 365)[seed % 4]
        data = noise + 1.5 * np.sin(2 * np.pi * (time[:, None] / period + random.random(width)))
    return as_series(data, np.zeros((width, width), bool))
