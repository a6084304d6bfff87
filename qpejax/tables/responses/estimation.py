"""From draws of an outcome to its change, and the interval around it."""

import contextvars
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
from jaxtyping import Bool, Float
from scipy.special import stdtrit

from qpejax.core.status import MIN_ROWS
from qpejax.tables.notes import listed
from qpejax.tables.preprocessing.pipeline import Preprocessed
from qpejax.tables.responses.orientations import plan_for
from qpejax.tables.responses.simulation import Simulator

COVERAGE = 0.9


class Estimator:
    """Answers one question under any orientation of the graph, reusing the models they share."""

    def __init__(self, prepared: Preprocessed, cause: str, outcome: str, seed: int) -> None:
        self._table, self._cause, self._outcome, self._seed = prepared, cause, outcome, seed
        self._simulator = Simulator(prepared, cause, seed)
        self._all_rows = np.ones(len(prepared.data), bool)

    def draws(self, graph: nx.DiGraph, values: np.ndarray) -> Float[np.ndarray, "v draws"]:
        """Of the outcome at each value. If the cause does not lead to it, the table's own."""
        if plan_for(graph, self._cause, self._outcome):
            return self._simulate(graph, values, 0, self._all_rows)
        column = self._table.names.index(self._outcome)
        own = self._table.data[self._population(graph, [self._outcome]), column]
        return np.broadcast_to(own, (len(values), len(own)))

    def margin(
        self,
        graph: nx.DiGraph,
        ends: np.ndarray,
        change: float,
        count: int,
        done: Callable[[], object],
    ) -> float:
        """Half of the interval's width, from refits on `count` random halves of the table.

        An estimate from half of the rows strays from the whole table's about as far as that
        strays from the truth. It is also smoothed more, which stands in for the bias.
        """
        groups = self._table.groups
        size = len(self._all_rows) if groups is None else groups.max() + 1
        halves = list(self._table.random_halves(count, self._seed))

        def refit(number: int) -> float:
            return change_of(self._simulate(graph, ends, number + 1, halves[number]))

        errors = []
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            # Each thread needs the caller's context, which says how programs are compiled.
            runs = [pool.submit(contextvars.copy_context().run, refit, n) for n in range(count)]
            try:
                for run in runs:
                    errors.append(run.result() - change)
                    done()
            finally:
                pool.shutdown(cancel_futures=True)
        freedom = 1 / (1 / count + 1 / max(size - 1, 1))
        return float(stdtrit(freedom, (1 + COVERAGE) / 2) * np.sqrt(np.mean(np.square(errors))))

    def _simulate(
        self, graph: nx.DiGraph, values: np.ndarray, sample: int, rows: np.ndarray
    ) -> np.ndarray:
        plan = plan_for(graph, self._cause, self._outcome)
        population = self._population(graph, self._simulator.background(plan))
        return self._simulator.outcomes(plan, values, population, sample, rows)

    def _population(self, graph: nx.DiGraph, names: list[str]) -> Bool[np.ndarray, " n"]:
        """The rows complete in these columns: only the observational ones, if there are enough."""
        prepared = self._table
        complete = prepared.observed[:, np.isin(prepared.names, names)].all(1)
        if complete.sum() < MIN_ROWS:
            raise ValueError(
                f"only {complete.sum()} rows hold all of {listed(names)}, "
                f"and at least {MIN_ROWS} are needed"
            )
        upstream = {*names, *(each for name in names for each in nx.ancestors(graph, name))}
        observational = complete & ~prepared.intervened[
            :, np.isin(prepared.names, list(upstream))
        ].any(1)
        return np.where(observational.sum() >= MIN_ROWS, observational, complete)


def change_of(draws: Float[np.ndarray, "v draws"]) -> float:
    return float(np.mean(draws[-1] - draws[0]))
