"""`discover(table, lags=3)` beside PCMCI+, VAR Granger tests and VARLiNGAM."""

import signal
import time

import numpy as np

import qpejax
from benchmarks import harness, series_data
from benchmarks.series_data import LAGS
from benchmarks.series_peers import PEERS, pcmci_plus, pcmci_plus_nonlinear
from qpejax.metrics import edge_f1

FIRST_SEED = 100  # The constants of the search were chosen on seeds below it.
SYSTEMS_A_KIND, UNRELATED_A_KIND = 8, 20
PATIENCE = 30  # The nonlinear test is stopped at so many times qpejax's seconds.


def by_discover(series):
    found = qpejax.discover(series.table, lags=LAGS, **series.options)
    at = [found.names.index(name) for name in series.table if name not in series.options.values()]
    return np.concatenate([found.adjacency[None], found.lagged])[:, at][:, :, at]


METHODS = {"qpejax": by_discover, **PEERS}


def summary(links):
    return links.any(0) & ~np.eye(links.shape[1], dtype=bool)


def scores(links, series, lagged_only):
    found = summary(links[1:] if lagged_only else links)
    right, right_lag = found & series.links, None
    if series.lagged is not None:
        right_lag = (right & (links[1:] & series.lagged).any(0)).sum()
    f1 = edge_f1(found, series.links)
    return {"f1": f1, "true_found": right.sum(), "right_lag": right_lag}


def accuracy(arguments):
    """Finance has a hidden common factor in each step, so only its lagged links are scored."""
    results = harness.Results("series_accuracy", arguments)
    seeds = range(FIRST_SEED, FIRST_SEED + SYSTEMS_A_KIND)
    sets = {kind: [series_data.simulated(kind, s) for s in seeds] for kind in series_data.KINDS}
    if arguments.quick:
        sets = {"spread": sets["spread"][:1]}
    else:
        sets = {name: list(load()) for name, load in series_data.PUBLIC.items()} | sets
    for name, tables in sets.items():
        for number, series in enumerate(harness.progress(tables, name)):
            for method, find in METHODS.items():
                figures = scores(find(series), series, lagged_only=name == "finance")
                results.add(set=name, number=number, method=method, **figures)
    results.show(results.frame().pivot_table("f1", "set", "method", sort=False))


def unrelated(arguments):
    results = harness.Results("series_unrelated", arguments)
    for kind in series_data.UNRELATED:
        for seed in harness.progress(range(FIRST_SEED, FIRST_SEED + UNRELATED_A_KIND), kind):
            series = series_data.unrelated(kind, seed)
            for method, find in METHODS.items():
                pairs = np.triu(summary(links := find(series)) | summary(links).T)
                results.add(kind=kind, seed=seed, method=method, false_links=pairs.sum())
    results.show(results.frame().pivot_table("false_links", "kind", "method", "sum", sort=False))


def real(arguments):
    results = harness.Results("series_real", arguments)
    for name in ("sales", "electricity"):
        found = qpejax.discover(qpejax.datasets.load_series(name), lags=LAGS)
        edges = found.to_pandas().query("cause != effect")
        for edge in edges[["cause", "effect", "lag", "confidence", "strength"]].to_dict("records"):
            results.add(series=name, **edge)
    results.show()


def _seconds_up_to(limit, function, series):
    """The seconds, and whether it finished."""

    def stop(*_):
        raise TimeoutError

    signal.signal(signal.SIGALRM, stop)
    signal.setitimer(signal.ITIMER_REAL, limit)
    start = time.perf_counter()
    try:
        function(series)
    except TimeoutError:
        return time.perf_counter() - start, False
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
    return time.perf_counter() - start, True


def speed(arguments):
    results = harness.Results("series_speed", arguments)
    for width in (10, 50):
        data, lagged = series_data.system(np.random.default_rng(FIRST_SEED), width, spread=0.25)
        series = series_data.as_series(data, lagged.any(0), lagged)
        seconds, compiling = harness.warm_and_cold(by_discover, series)
        nonlinear, finished = _seconds_up_to(PATIENCE * seconds, pcmci_plus_nonlinear, series)
        results.add(
            series=width,
            seconds=seconds,
            compile_seconds=compiling,
            linear_seconds=harness.timed(pcmci_plus, series)[1],
            nonlinear_seconds=nonlinear,
            nonlinear_finished=finished,
        )
    results.show()


if __name__ == "__main__":
    harness.run_parts(__doc__, [accuracy, unrelated, real, speed], quick=accuracy)
