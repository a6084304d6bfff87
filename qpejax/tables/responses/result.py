"""`Response`: an outcome at each value of a cause, and its exports."""

import dataclasses
import json
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped

from qpejax.core.text import for_stdout
from qpejax.tables.exports import files, page
from qpejax.tables.responses.text import response_text, setting_text

_UNKNOWN: Any = None  # For a response that was made without the field.


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Response:
    """What `what_if` found. It prints as a sentence and a table, and `plot` draws it.

    Attributes:
        cause: The name of the column that was set, or a tuple of names.
        outcome: The name of the column that was watched.
        event: For a yes/no outcome, the value whose probability `mean` is. Otherwise None.
        values: Shape (v,). What the cause was set to: numbers, or its labels. For k causes, (v, k).
        levels: Shape (q,).
        mean: Shape (v,). E[outcome | do(cause = value)].
        quantiles: Shape (v, q). The outcome's quantiles at `levels`, under the same.
        observed_mean: Shape (v,). E[outcome | cause = value], the merely observed trend. NaN
            where the table has no such rows.
        change: The mean at the last value, less that at the first.
        interval: For `change`, taking the graph for granted.
        other_changes: The change under each other orientation of undecided edges, if it leaves
            the interval.
        other_readings: For each of those, the arrows that it reverses, as text.
        other_roles: For each of those, the columns concerned and what they would be.
        notes: Every warning, as text.
        standard_error: Of `change`.
        quantile_changes: Shape (q,). As `change`, for each quantile. NaN under an instrument.
        quantile_intervals: Shape (q, 2).
        coverage: Of the intervals.
        population: "all" or "treated".
        method: "adjustment", "differences in differences", "instrument" or "front door". For an
            exact zero, "no path" in a graph that you drew, or a decided "reverse path" in a
            `Discovery`.
        adjusted_for: The adjustment set.
        through: The instruments, or the front door's mediators.
        rows: How many were used.
        robustness: The share of the residual variance of both cause and outcome that a hidden
            common cause must explain to erase the change. NaN unless `method` is "adjustment".
        strongest: The strongest column that was adjusted for, with its share on that scale.
        by: The column whose levels, or thirds, are the keys of `subgroups`.
        subgroups: A `Response` for each.
        shares: For an outcome of several labels, a `Response` for the probability of each. The
            estimates of this one are then NaN.
        lags: How many past steps were adjusted for.
        horizon: How many steps after the cause the outcome was read.
        over_time: With lags, a `Response` for each step from 0 to `horizon`.
        contradicted: Whether the data alone decide that the outcome acts on the cause.

    Example:
        >>> from qpejax import what_if
        >>> dose, noise = np.random.default_rng(0).normal(size=(2, 1000))
        >>> table = {"dose": dose, "relief": 2 * dose + noise}
        >>> response = what_if(table, "dose", "relief", adjust=[], values=[0, 1])
        >>> list(response.to_pandas())
        ['value', 'mean', 'q0.1', 'q0.5', 'q0.9', 'observed_mean']
    """

    cause: str | tuple[str, ...]
    outcome: str
    event: str | None
    values: Shaped[np.ndarray, " v"]
    levels: Float[np.ndarray, " q"]
    mean: Float[np.ndarray, " v"]
    quantiles: Float[np.ndarray, "v q"]
    observed_mean: Float[np.ndarray, " v"]
    change: float
    interval: tuple[float, float]
    other_changes: tuple[float, ...]
    other_readings: tuple[str, ...]
    notes: tuple[str, ...]
    other_roles: tuple[tuple[tuple[str, ...], str], ...] = ()
    standard_error: float = np.nan
    quantile_changes: Float[np.ndarray, " q"] = _UNKNOWN
    quantile_intervals: Float[np.ndarray, "q 2"] = _UNKNOWN
    coverage: float = 0.9
    population: str = "all"
    method: str = "adjustment"
    adjusted_for: tuple[str, ...] = ()
    through: tuple[str, ...] = ()
    rows: int = 0
    robustness: float = np.nan
    strongest: tuple[str, float] | None = None
    by: str | None = None
    subgroups: dict[Any, "Response"] = dataclasses.field(default_factory=dict)
    shares: dict[str, "Response"] = dataclasses.field(default_factory=dict)
    lags: int = 0
    horizon: int = 0
    over_time: tuple["Response", ...] = ()
    contradicted: bool = False

    def __post_init__(self) -> None:
        if self.quantile_changes is None:
            object.__setattr__(self, "quantile_changes", self.quantiles[-1] - self.quantiles[0])
        if self.quantile_intervals is None:
            object.__setattr__(self, "quantile_intervals", np.full((len(self.levels), 2), np.nan))

    def to_pandas(self) -> pd.DataFrame:
        """A row for each value: `value`, `mean`, `q0.1` and so on, and `observed_mean`.

        An outcome of several labels has those rows for each `label`, and an answer with lags for
        each `step`.
        """
        if self.over_time:
            steps = [each.to_pandas().assign(step=each.horizon) for each in self.over_time]
            return pd.concat(steps, ignore_index=True)
        if self.shares:
            parts = [each.to_pandas().assign(label=label) for label, each in self.shares.items()]
            return pd.concat(parts, ignore_index=True)
        quantiles = {
            f"q{level:g}": q for level, q in zip(self.levels, self.quantiles.T, strict=True)
        }
        values = self.values if self.values.ndim == 1 else list(map(setting_text, self.values))
        columns = {"value": values, "mean": self.mean, **quantiles}
        return pd.DataFrame({**columns, "observed_mean": self.observed_mean})

    def to_csv(self) -> str:
        """That table. Labels that a spreadsheet would run get a leading apostrophe."""
        table = self.to_pandas()
        return files.csv(list(table), _plain(table.to_dict("records")))

    def to_json(self) -> str:
        """Every field, with a `format_version`. NaN and infinity become null."""
        record = {"format_version": files.FORMAT_VERSION, **_plain(vars(self))}
        return json.dumps(record, indent=2, allow_nan=False) + "\n"

    def to_html(self) -> str:
        """A page with the answer, its charts and its notes. It is one file, works offline, and
        holds what `to_json` does, so no row of the table. Save it as UTF-8."""
        without_notes = response_text(dataclasses.replace(self, notes=()))
        return page.response_page(json.loads(self.to_json()), without_notes)

    def plot(self, ax: Any = None, *, kind: str | None = None) -> Any:
        """Draw the changes with their intervals, as `plot.response` does, and return the axes."""
        from qpejax.plot.responses import response

        return response(self, ax=ax, kind=kind)

    def __repr__(self) -> str:
        return for_stdout(response_text(self))

    def _repr_html_(self) -> str:
        return page.in_notebook(self.to_html(), page.preformatted(response_text(self)))


def _plain(value: Any) -> Any:
    """As JSON can hold it."""
    if isinstance(value, Response):
        return _plain(vars(value))
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
