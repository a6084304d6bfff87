"""Find columns that are sums, products, ratios or shares of others, up to their rounding."""

from collections.abc import Iterator

import numpy as np

from qpejax.core.status import MAX_LEVELS
from qpejax.tables import statistics
from qpejax.tables.preprocessing.draft import Draft, Format, Identity

_SAMPLED_ROWS = 3000  # An identity holds in every row, so a sample shows it.
_SPARE_ROWS = 15  # Beyond one for each column, so that no fit is exact by chance.
# A fit is exact if its residual is within the rounding error of the columns. As a share of the
# standard deviation, that allowance is at least the first of these, for float32 data, and at most
# the second, so that a strong effect among coarsely rounded columns is not taken for a formula.
_EXACT, _LOOSEST = 1e-4, 0.1
_ROUNDING_SLACK = 1.5  # Rounding errors are only roughly uniform and independent.
_RIDGE = 1e-12  # An exact identity makes the Gram matrix singular.


def find_identities(draft: Draft, names: list[str]) -> list[Identity]:
    names = [
        name for name in names if draft.variables[name].format in (Format.NUMBER, Format.TRUTH)
    ]
    if len(names) < 2:
        return []
    data = statistics.thinned(draft.matrix(names), _SAMPLED_ROWS)
    errors = np.array([_rounding_error(column) for column in data.T]) * np.ones_like(data)
    sizes = np.where(data == 0, np.nan, np.abs(data))
    scales = {"a sum": (data, errors), "a product or ratio": (np.log(sizes), errors / sizes)}
    found: dict[frozenset[int], Identity] = {}
    for relation, (values, rounding) in scales.items():
        for columns in _complete_sets(values):
            complete = np.ix_(~np.isnan(values[:, columns]).any(1), columns)
            for members in _linear_relations(values[complete], rounding[complete]):
                places = columns[members].tolist()
                if not any(known <= set(places) for known in found):
                    found[frozenset(places)] = Identity(tuple(names[i] for i in places), relation)
    return list(found.values())


def _rounding_error(column: np.ndarray) -> float:
    """The standard deviation of the rounding. A column with few values, such as 0/1, has none."""
    values = statistics.present(column)
    fine = statistics.distinct(values) > MAX_LEVELS
    return statistics.resolution(values) / np.sqrt(12) if fine else 0.0


def _complete_sets(values: np.ndarray) -> Iterator[np.ndarray]:
    """Sets of columns with enough complete rows: all of them, or each with its closest."""
    seen = ~np.isnan(values)
    varied = np.flatnonzero([statistics.distinct(column) > 1 for column in values.T])
    if seen[:, varied].all(1).sum() >= 2 * len(varied) + _SPARE_ROWS:
        yield varied
        return
    standard = statistics.standardized(values[:, varied])
    for closeness in np.abs(standard.T @ standard):
        closest = varied[np.argsort(-closeness)][:_SPARE_ROWS]
        shared = np.logical_and.accumulate(seen[:, closest], axis=1).sum(0)
        yield np.sort(closest[shared >= 2 * np.arange(1, len(closest) + 1) + _SPARE_ROWS])


def _linear_relations(values: np.ndarray, rounding: np.ndarray) -> Iterator[list[int]]:
    """For each column that is linear in earlier ones: those that it needs, and then itself."""
    if values.shape[1] < 2:
        return
    standard = statistics.standardized(values)
    ranges = np.ptp(values, axis=0)
    units = np.ptp(standard, axis=0) / np.where(ranges > 0, ranges, 1)
    noise = np.mean((rounding * units[None]) ** 2, 0)
    gram = standard.T @ standard / len(standard) + _RIDGE * np.eye(len(noise))
    suspects = (1 / np.diag(np.linalg.inv(gram)) < _LOOSEST**2) & (ranges > 0)
    basis: list[int] = []
    for column in np.flatnonzero(ranges > 0).tolist():
        if suspects[column] and basis and _is_determined(gram, noise, column, basis):
            yield [*_minimal_subset(gram, noise, column, basis), column]
        else:
            basis.append(column)


def _fit(gram: np.ndarray, column: int, others: list[int]) -> tuple[np.ndarray, float]:
    weights = np.linalg.solve(gram[np.ix_(others, others)], gram[others, column])
    return weights, gram[column, column] - weights @ gram[others, column]


def _is_determined(gram: np.ndarray, noise: np.ndarray, column: int, others: list[int]) -> bool:
    weights, residual = _fit(gram, column, others)
    rounding = _ROUNDING_SLACK**2 * (noise[column] + weights**2 @ noise[others])
    return bool(residual <= np.clip(rounding, _EXACT**2, _LOOSEST**2))


def _minimal_subset(
    gram: np.ndarray, noise: np.ndarray, column: int, others: list[int]
) -> list[int]:
    weights, _ = _fit(gram, column, others)
    needed = others
    for place in np.argsort(np.abs(weights)):
        fewer = [other for other in needed if other != others[place]]
        if fewer and _is_determined(gram, noise, column, fewer):
            needed = fewer
    return needed
