"""Find columns that are sums, products, ratios or shares of others, up to their rounding."""

from collections.abc import Iterator

import numpy as np

from qpejax.core.status import MAX_LEVELS
from qpejax.tables import statistics
from qpejax.tables.preprocessing.draft import Draft, Format, Identity

_SAMPLED_ROWS = 3000
_SPARE_ROWS = 15  # Beyond one for each column, so that no fit is exact by chance.
_EXACT = 1e-4  # A residual's share of its column's standard deviation, at which rounding is moot.
_LOOSEST = 0.1  # The same share, past which rounding excuses nothing.
_ROUNDING_SLACK = 1.5
_RIDGE = 1e-12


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
    for relation, (values, blur) in scales.items():
        for columns in _complete_sets(values):
            complete = np.ix_(~np.isnan(values[:, columns]).any(1), columns)
            for members in _linear_relations(values[complete], blur[complete]):
                places = columns[members].tolist()
                if not any(known <= set(places) for known in found):
                    found[frozenset(places)] = Identity(tuple(names[i] for i in places), relation)
    return list(found.values())


def _rounding_error(column: np.ndarray) -> float:
    """A column with a few values, such as 0 and 1, is exact."""
    values = statistics.present(column)
    fine = statistics.distinct(values) > MAX_LEVELS
    return statistics.resolution(values) / np.sqrt(12) if fine else 0.0


def _complete_sets(values: np.ndarray) -> Iterator[np.ndarray]:
    """Sets of columns with enough rows in common: all of them, or else each one's closest."""
    seen = ~np.isnan(values)
    varied = np.flatnonzero([statistics.distinct(column) > 1 for column in values.T])
    if seen[:, varied].all(1).sum() >= 2 * len(varied) + _SPARE_ROWS:
        yield varied
        return
    scores = statistics.standardized(values[:, varied])
    for closeness in np.abs(scores.T @ scores):
        closest = varied[np.argsort(-closeness)][:_SPARE_ROWS]
        shared = np.logical_and.accumulate(seen[:, closest], axis=1).sum(0)
        yield np.sort(closest[shared >= 2 * np.arange(1, len(closest) + 1) + _SPARE_ROWS])


def _linear_relations(values: np.ndarray, blur: np.ndarray) -> Iterator[list[int]]:
    """Each column that earlier ones settle, after those that it needs."""
    if values.shape[1] < 2:
        return
    scores = statistics.standardized(values)
    reach = np.ptp(values, axis=0)
    units = np.ptp(scores, axis=0) / np.where(reach > 0, reach, 1)
    noise = np.mean((blur * units[None]) ** 2, 0)
    gram = scores.T @ scores / len(scores) + _RIDGE * np.eye(len(noise))
    suspects = (1 / np.diag(np.linalg.inv(gram)) < _LOOSEST**2) & (reach > 0)
    basis: list[int] = []
    for column in np.flatnonzero(reach > 0).tolist():
        if suspects[column] and basis and _is_settled(gram, noise, column, basis):
            yield [*_needed(gram, noise, column, basis), column]
        else:
            basis.append(column)


def _fit(gram: np.ndarray, column: int, others: list[int]) -> tuple[np.ndarray, float]:
    weights = np.linalg.solve(gram[np.ix_(others, others)], gram[others, column])
    return weights, gram[column, column] - weights @ gram[others, column]


def _is_settled(gram: np.ndarray, noise: np.ndarray, column: int, others: list[int]) -> bool:
    weights, residual = _fit(gram, column, others)
    rounding = _ROUNDING_SLACK**2 * (noise[column] + weights**2 @ noise[others])
    return bool(residual <= np.clip(rounding, _EXACT**2, _LOOSEST**2))


def _needed(gram: np.ndarray, noise: np.ndarray, column: int, others: list[int]) -> list[int]:
    weights, _ = _fit(gram, column, others)
    needed = others
    for place in np.argsort(np.abs(weights)):
        fewer = [other for other in needed if other != others[place]]
        if fewer and _is_settled(gram, noise, column, fewer):
            needed = fewer
    return needed
