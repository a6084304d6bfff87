"""Set a cause for the mediators in the table's own rows, and draw what follows from it.

Only the columns between cause and outcome are modelled. Their other parents keep the values that
they have in the table, so those need no model and cannot be modelled wrongly.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float

from qpejax.core.centring import offset_of
from qpejax.core.compile import compiled, quickly_compiled
from qpejax.core.padding import pad
from qpejax.core.status import MIN_ROWS, raise_for
from qpejax.interventions.scm.features import slots_needed
from qpejax.interventions.scm.fitting import TRAINING, fit_column, fit_margins
from qpejax.interventions.scm.margins import Margin
from qpejax.interventions.scm.mechanism import Mechanism, flow_given, generate
from qpejax.tables.notes import listed
from qpejax.tables.padding import padded_height
from qpejax.tables.preprocessing.pipeline import Preprocessed

_DRAWS = 8192  # A mean of independent draws would be off by about 1% of a standard deviation.
_FEWEST_COLUMNS = 8  # Families of up to seven parents share one compiled program.


class Family(NamedTuple):
    column: str
    parents: tuple[str, ...]


Plan = tuple[Family, ...]  # The mediators in causal order, and then the outcome.


class _FamilyData(NamedTuple):
    """A column and then its parents, padded so that one program serves most families."""

    table: Float[np.ndarray, "d n"]
    margins: Margin
    categorical: Bool[np.ndarray, " d"]
    parents: Bool[np.ndarray, " d"]
    counts: Bool[np.ndarray, " n"]


class Simulator:
    """Fits mechanisms to some of a table's rows, each once, and draws outcomes from them."""

    def __init__(self, prepared: Preprocessed, cause: str, seed: int) -> None:
        self._table, self._cause, self._seed = prepared, cause, seed
        self._offset = dict(
            zip(prepared.names, offset_of(prepared.data, prepared.observed), strict=True)
        )
        self._families: dict[Family, _FamilyData] = {}
        self._fitted: dict[tuple[Family, int], Mechanism] = {}

    def outcomes(
        self, plan: Plan, values: np.ndarray, population: np.ndarray, sample: int, rows: np.ndarray
    ) -> Float[np.ndarray, "v draws"]:
        """Draws of the last column of `plan`, for members of `population`, at each value.

        Only `rows` are used, and `sample` numbers that choice of rows.
        """
        random = np.random.default_rng(self._seed)
        members = np.flatnonzero(population & rows if (population & rows).any() else population)
        members = np.resize(random.permutation(members), _DRAWS)
        known = {name: self._centred([name])[0, members] for name in plan[0].parents}
        natural = known[self._cause]
        # Stratified noise, shared by all values, keeps the Monte Carlo error small.
        levels = [(random.permutation(_DRAWS) + 0.5).astype(np.float32) / _DRAWS for _ in plan]
        mechanisms = [self._mechanism(family, sample, rows) for family in plan]
        draws = []
        for value in values - self._offset[self._cause]:
            for family, mechanism, level in zip(plan, mechanisms, levels, strict=True):
                is_outcome = family is plan[-1]
                known[self._cause] = natural if is_outcome else np.full_like(natural, value)
                parents = np.stack([level, *(known[name] for name in family.parents)])
                table = pad(parents, (_width(family), _DRAWS))
                known[family.column] = np.asarray(_draw(mechanism, table))
            draws.append(known[plan[-1].column])
        return np.array(draws, np.float64) + self._offset[plan[-1].column]

    def _centred(self, names: list[str]) -> Float[np.ndarray, "d n"]:
        columns = (self._table.data[:, self._table.names.index(name)] for name in names)
        return np.array([c - self._offset[n] for n, c in zip(names, columns, strict=True)], "f")

    def _mechanism(self, family: Family, sample: int, rows: np.ndarray) -> Mechanism:
        if family not in self._families:
            self._families[family] = self._prepare(family)
        if (family, sample) not in self._fitted:
            given = self._families[family]
            given = given._replace(counts=given.counts & pad(rows, given.counts.shape))
            slots = slots_needed(given.parents[:, None], given.categorical)
            mechanism, status = _fit(np.array([self._seed, sample], np.uint32), given, slots)
            raise_for(status)
            self._fitted[family, sample] = mechanism
        return self._fitted[family, sample]

    def _prepare(self, family: Family) -> _FamilyData:
        prepared, names = self._table, [family.column, *family.parents]
        columns = [prepared.names.index(name) for name in names]
        shape = _width(family), padded_height(len(prepared.data))
        observed = prepared.observed[:, columns].T
        observational = observed & ~prepared.intervened[:, columns].T
        counts = observational[0] & observed.all(0)
        if counts.sum() < MIN_ROWS:
            raise ValueError(
                f"only {counts.sum()} rows hold {listed(family.parents)} beside a value of "
                f"{family.column!r} that no experiment set, and at least {MIN_ROWS} are needed"
            )
        table, categorical = (
            pad(self._centred(names), shape),
            pad(prepared.categorical[columns], shape[:1]),
        )
        with quickly_compiled(table.size):
            margins = _describe(table, pad(observed, shape), pad(observational, shape), categorical)
        parents = pad(np.arange(len(names)) > 0, shape[:1])
        return _FamilyData(table, margins, categorical, parents, pad(counts, shape[1:]))


def _width(family: Family) -> int:
    return max(1 << len(family.parents).bit_length(), _FEWEST_COLUMNS)


_describe: Any = compiled(fit_margins)


@compiled
def _fit(seed: Any, given: Any, slots: int) -> tuple[Mechanism, Array]:
    key = jax.random.fold_in(jax.random.key(seed[0]), seed[1])
    column, shared = jnp.int32(0), (given.table, given.margins, slots, TRAINING)
    return fit_column(*shared, key, column, given.parents, given.counts)


@compiled
def _draw(mechanism: Mechanism, table: Any) -> Float[Array, " n"]:
    """The table's first row holds levels of noise, in the place of the column's own values."""
    return generate(mechanism, flow_given(mechanism, table), ndtri(table[0]))
