"""`Response`: an outcome at each value of a cause, and its exports."""

import dataclasses
import json
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped

from qpejax.core.text import printable
from qpejax.tables.exports import files

_MOST_ALTERNATIVES_SHOWN = 4
_NOTABLE_SPREAD = 1.5  # The factor by which a spread must change to be mentioned.


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Response:
    """What `what_if` found. It prints as a sentence and a table, and `plot` draws it.

    Attributes:
        cause: The name of the column that was set.
        outcome: The name of the column that was watched.
        event: For a yes/no outcome, the value whose probability `mean` is. Otherwise None.
        values: Shape (v,). What the cause was set to: numbers, or its labels.
        levels: Shape (q,).
        mean: Shape (v,). E[outcome | do(cause = value)].
        quantiles: Shape (v, q). The outcome's quantiles at `levels`, under the same.
        observed_mean: Shape (v,). E[outcome | cause = value], the merely observed trend. NaN
            where the table has no such rows.
        change: The mean at the last value, less that at the first.
        interval: A 90% interval for `change`, taking the graph for granted.
        other_changes: The change under each alternative orientation of the undecided edges that
            leaves the interval, or differs on whether the cause leads to the outcome at all.
        other_readings: For each of those, the arrows that it reverses, as text.
        notes: Every warning, as text.

    Example:
        >>> from qpejax import what_if
        >>> dose, noise = np.random.default_rng(0).normal(size=(2, 1000))
        >>> table = {"dose": dose, "relief": 2 * dose + noise}
        >>> response = what_if(table, "dose", "relief", graph=[("dose", "relief")], values=[0, 1])
        >>> list(response.to_pandas())
        ['value', 'mean', 'q0.1', 'q0.5', 'q0.9', 'observed_mean']
    """

    cause: str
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

    def to_pandas(self) -> pd.DataFrame:
        """A row for each value: `value`, `mean`, `q0.1` and so on, and `observed_mean`."""
        quantiles = {
            f"q{level:g}": q for level, q in zip(self.levels, self.quantiles.T, strict=True)
        }
        columns = {"value": self.values, "mean": self.mean, **quantiles}
        return pd.DataFrame({**columns, "observed_mean": self.observed_mean})

    def to_csv(self) -> str:
        """That table. Labels that a spreadsheet would run get a leading apostrophe."""
        table = self.to_pandas()
        return files.csv(list(table), _plain(table.to_dict("records")))

    def to_json(self) -> str:
        """Every field, with a `format_version`. NaN becomes null."""
        record = {"format_version": files.FORMAT_VERSION, **_plain(vars(self))}
        return json.dumps(record, indent=2, allow_nan=False) + "\n"

    def plot(self, ax: Any = None) -> Any:
        """Draw the fan of quantile curves beside the observed trend, and return the axes."""
        from qpejax.plot.responses import response

        return response(self, ax=ax)

    def __repr__(self) -> str:
        alternatives = list(zip(self.other_readings, self.other_changes, strict=True))
        lines = [self._sentence(), *self._spread(), "", *self._table(), ""]
        for arrows, change in alternatives[:_MOST_ALTERNATIVES_SHOWN]:
            lines.append(f"If instead {arrows}, the change is {as_text(change, 3)}.")
        if len(alternatives) > _MOST_ALTERNATIVES_SHOWN:
            lines.append(
                f"`other_changes` holds {len(alternatives) - _MOST_ALTERNATIVES_SHOWN} more."
            )
        lines += [f"Note: {note}." for note in self.notes]
        lines.append("This takes the graph as right, with no hidden common cause.")
        return "\n".join(map(printable, lines))

    def _sentence(self) -> str:
        first, last = map(as_text, self.values[[0, -1]])
        subject = f"the mean of {self.outcome}"
        if self.event is not None:
            subject = f"the probability that {self.outcome} is {self.event}"
        if len(self.values) == 1:
            return f"Setting {self.cause} to {first} makes {subject} {as_text(self.mean[0], 4)}."
        setting, (low, high) = f"Setting {self.cause} from {first} to {last}", self.interval
        if low == high == 0:
            return f"{setting} does not change {subject}."
        interval = f"90% interval {as_text(low, 3)} to {as_text(high, 3)}"
        if low <= 0 <= high:
            return f"{setting} makes no clear change to {subject} ({interval})."
        verb = "raises" if self.change > 0 else "lowers"
        return f"{setting} {verb} {subject} by {as_text(abs(self.change), 3)} ({interval})."

    def _spread(self) -> list[str]:
        """A cause may leave the mean alone, and still matter."""
        first, last = np.ptp(self.quantiles[[0, -1]], axis=1)
        if self.event is not None or max(first, last) <= _NOTABLE_SPREAD * min(first, last):
            return []
        verb = "widens" if last > first else "narrows"
        return [
            f"The spread of its quantiles {verb} from {as_text(first, 3)} to {as_text(last, 3)}."
        ]

    def _table(self) -> list[str]:
        columns = [("mean" if self.event is None else "probability", self.mean)]
        if self.event is None:
            titles = [f"{100 * level:g}%" for level in self.levels]
            columns += zip(titles, self.quantiles.T, strict=True)
        columns.append(("as observed", self.observed_mean))
        # Three digits of what varies, however far from zero it lies.
        numbers = np.array([numbers for _, numbers in columns])
        span = np.nanmax(numbers) - np.nanmin(numbers) or 1
        places = max(2 - int(np.floor(np.log10(span))), 0)
        cells = [[self.cause, *map(as_text, self.values)]]
        for title, numbers in columns:
            cells.append([title, *("" if np.isnan(x) else f"{x:z.{places}f}" for x in numbers)])
        aligned = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
        return [f"  {'   '.join(row)}".rstrip() for row in zip(*aligned, strict=True)]


def as_text(value: Any, digits: int = 12) -> str:
    """A label as it is, or a number to so many digits, with no exponent unless it is extreme."""
    if not isinstance(value, float):
        return str(value)
    return f"{float(f'{value:.{digits}g}'):z.12g}"


def _plain(value: Any) -> Any:
    """As JSON can hold it."""
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and np.isnan(value) else value
