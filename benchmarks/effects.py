"""Interventions by `fit_model` beside `dowhy.gcm`, and `what_if` on Engel's budgets."""

from functools import partial

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pandas as pd
from dowhy import gcm
from statsmodels import api as statsmodels

import qpejax
from benchmarks import harness
from qpejax.simulate import draws, erdos_renyi, mechanisms, systems

FAMILIES = ("ANM-GP", "HNM-GP", "neural")
COLUMNS, ROWS, POPULATION = 10, 2000, 20_000
OUTER_LEVELS = (0.1, 0.9)
CAUSES = 3


class System:
    """A simulated population, of which the methods see the first rows."""

    def __init__(self, family, seed, columns):
        graph_key, key = jax.random.split(jax.random.key(seed))
        self.adjacency = np.asarray(erdos_renyi(graph_key, columns))
        self.graph = nx.DiGraph(self.adjacency)
        sample = systems.system(key, POPULATION, self.adjacency, family=family)
        self.data, self.order = np.asarray(sample.data), np.asarray(sample.order).tolist()
        self.raw = partial(_raw_column, family, jax.random.split(key, columns + 1), self.adjacency)
        self.before = [np.asarray(self.raw(self.data, column)) for column in range(columns)]
        np.testing.assert_allclose(self.under({}), self.data, atol=0.01)

    def under(self, do):
        """The population with the same noise, and each column standardized as it was."""
        data = self.data.copy()
        for column in self.order:
            before = self.before[column]
            data[:, column] = do.get(
                column, (self.raw(data, column) - before.mean()) / before.std()
            )
        return data


@partial(jax.jit, static_argnums=0)
def _raw_column(family, keys, adjacency, data, column):
    parents, unused = adjacency[:, column], jnp.zeros(len(data))
    node = mechanisms.Node(jnp.where(parents[None], data, 0), parents, unused, 1.0, 1.0)
    return draws.with_draws(keys[column], partial(systems._MECHANISMS[family], node=node))[0]


def fit_ours(system, rows):
    return qpejax.fit_model(jax.random.key(0), system.data[:rows], system.adjacency).check()


def choose_dowhy(system, rows):
    gcm.config.disable_progress_bars()
    gcm.util.general.set_random_seed(0)
    model = gcm.StructuralCausalModel(system.graph.copy())
    gcm.auto.assign_causal_mechanisms(model, pd.DataFrame(system.data[:rows]))
    return model


def fit_dowhy(model, system, rows):
    gcm.fit(model, pd.DataFrame(system.data[:rows]))
    return model


def sample_dowhy(model, do):
    atomic = {column: lambda _, value=value: value for column, value in do.items()}
    drawn = gcm.interventional_samples(model, atomic, num_samples_to_draw=POPULATION)
    return drawn.sort_index(axis=1).to_numpy()


def accuracy(arguments):
    """The error in the outer quantiles of every column that a cause leads to."""
    results, rows = harness.Results("effects_accuracy", arguments), 200 if arguments.quick else ROWS
    cases = [(family, seed) for family in FAMILIES for seed in range(100, 106)]
    for family, seed in harness.progress(cases[:1] if arguments.quick else cases, "systems"):
        system = System(family, seed, 3 if arguments.quick else COLUMNS)
        ours, theirs = fit_ours(system, rows), fit_dowhy(choose_dowhy(system, rows), system, rows)
        causes = np.random.default_rng(seed).permutation(np.flatnonzero(system.adjacency.any(1)))
        errors = {"qpejax": [], "dowhy": []}
        for cause in causes[:CAUSES].tolist():
            reached = sorted(nx.descendants(system.graph, cause))
            for value in np.quantile(system.data[:, cause], OUTER_LEVELS):
                do = {cause: value}
                truth = np.quantile(system.under(do), OUTER_LEVELS, axis=0)
                samples = (
                    ours.sample(jax.random.key(1), POPULATION, do=do),
                    sample_dowhy(theirs, do),
                )
                for found, sample in zip(errors.values(), samples, strict=True):
                    found.extend(
                        np.abs(np.quantile(sample, OUTER_LEVELS, axis=0) - truth).T[reached]
                    )
        results.add(family=family, seed=seed, **{name: np.mean(e) for name, e in errors.items()})
    results.show(results.frame().groupby("family").mean())


def speed(arguments):
    results = harness.Results("effects_speed", arguments)
    rows = 200 if arguments.quick else ROWS
    for family in FAMILIES[:1] if arguments.quick else FAMILIES:
        system = System(family, 100, 3 if arguments.quick else COLUMNS)
        ours, compiling = harness.warm_and_cold(fit_ours, system, rows)
        model, choosing = harness.timed(choose_dowhy, system, rows)
        fitting = harness.timed(fit_dowhy, model, system, rows)[1]
        results.add(
            family=family,
            qpejax=ours,
            compiling=compiling,
            dowhy_choosing=choosing,
            dowhy_fitting=fitting,
        )
    results.show()


def engel(arguments):
    results = harness.Results("effects_engel", arguments)
    table = statsmodels.datasets.engel.load_pandas().data
    quartiles = table.income.quantile([0.25, 0.75]).to_numpy()
    response = qpejax.what_if(
        table, "income", "foodexp", graph=[("income", "foodexp")], values=quartiles
    )
    slopes = np.diff(response.quantiles, axis=0)[0] / np.diff(quartiles)
    regression = statsmodels.QuantReg(table.foodexp, statsmodels.add_constant(table.income))
    for level, slope in zip(response.levels, slopes, strict=True):
        results.add(
            level=level, what_if=slope, quantile_regression=regression.fit(level).params.income
        )
    results.show()


if __name__ == "__main__":
    harness.run_parts(__doc__, [accuracy, speed, engel], quick=accuracy)
