"""Store the evidence for each lagged link that the search finds, beside whether it is true."""

import warnings

import jax
import numpy as np

from benchmarks import harness, series_data
from benchmarks.series_data import LAGS
from qpejax.core.compile import quickly_compiled
from qpejax.core.status import MAX_CAUSE_LEVELS
from qpejax.graphs.pipeline import ALPHA
from qpejax.graphs.series.stages import terms_by_column
from qpejax.tables.discovery.knowledge import Knowledge, prior_by_name
from qpejax.tables.discovery.posing import pose_series
from qpejax.tables.preprocessing.pipeline import preprocess

SEEDS = range(200, 216)


def links_of(series):
    """Those between two series. Where the true lags are known, another lag is wrong."""
    prepared = preprocess(series.table, lagged=True, most_levels=MAX_CAUSE_LEVELS, **series.options)
    posed = pose_series(prepared, prior_by_name(prepared, Knowledge()), ALPHA, LAGS)
    with quickly_compiled(posed.work):
        done = posed.search_rows(np.ones(len(prepared.data), bool))
    width = len(prepared.names)
    terms = terms_by_column(done.start, done.elimination, done.findings, width, LAGS)
    terms, found = jax.device_get((terms, done.graph.adjacency))
    for column, effect in np.argwhere(found[: width * (LAGS + 1), :width]):
        lag, cause = divmod(column, width)
        if lag and cause != effect:
            truth = series.links if series.lagged is None else series.lagged[lag - 1]
            yield {"right": truth[cause, effect]} | {n: t[column, effect] for n, t in terms.items()}


def main():
    arguments = harness.parser(__doc__).parse_args()
    warnings.simplefilter("ignore")
    seeds = SEEDS[:1] if arguments.quick else SEEDS
    sets = {flaw: [series_data.flawed(flaw, seed) for seed in seeds] for flaw in series_data.FLAWS}
    if not arguments.quick:
        sets |= {name: list(load()) for name, load in series_data.PUBLIC.items()}
    results = harness.Results("series_terms", arguments)
    for name, tables in sets.items():
        for number, series in enumerate(harness.progress(tables, name)):
            for link in links_of(series):
                results.add(set=name, number=number, **link)
    results.show(results.frame().groupby("set", sort=False).right.agg(["size", "mean"]))


if __name__ == "__main__":
    main()
