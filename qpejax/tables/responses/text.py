"""A `Response` as a person reads it."""

import re
from typing import Any

import numpy as np

from qpejax.core.text import printable
from qpejax.tables.notes import counted

_MOST_ALTERNATIVES_SHOWN = 2
_MOST_NAMES_SHOWN = 12
_NOTABLE_SPREAD = 1.5  # The factor by which a spread must change to be mentioned.
_WAVE, _PAST = re.compile(r" \(wave \d\)'*$"), re.compile(r"\[t-\d+\]'*$")
_CONTRADICTED = "The data point the other way, from the outcome to the cause. If they are wrong:"
_ASSUMED = {
    "adjustment": "This assumes that no common cause is hidden or left out.",
    "differences in differences": (
        "This assumes parallel trends: untreated, the treated would have moved as the others did."
    ),
    "instrument": "This assumes that the instrument reaches the outcome only through the cause.",
    "front door": "This assumes that the whole effect passes through those mediators.",
    "no path": "The zero comes from the graph that you gave, and not from the data.",
    "reverse path": "The zero comes from decided arrows that lead from the outcome to the cause.",
}


def response_text(response: Any) -> str:
    parts = response.shares.values() or [response]
    lines = [_CONTRADICTED] * response.contradicted + [_sentence(part) for part in parts]
    if not response.shares:
        lines += [*_spread(response), "", *_table(response)]
    lines += _steps(response)
    for level, subgroup in response.subgroups.items():
        lines += [""] * (level == next(iter(response.subgroups)))
        lines += _subgroup(f"{response.by} is {level}", subgroup)
    lines += ["", *_basis(response), *_alternatives(response), *_robustness(response)]
    lines += [f"Note: {note}." for note in response.notes]
    return "\n".join(map(printable, [*lines, _ASSUMED[response.method]]))


def as_text(value: Any, digits: int = 12) -> str:
    """A label as it is, or a number to so many digits, with no exponent unless it is extreme."""
    if not isinstance(value, float):
        return str(value)
    return f"{float(f'{value:.{digits}g}'):z.12g}"


def setting_text(value: Any) -> str:
    """The name or value of one cause, or those of several in brackets."""
    if isinstance(value, tuple | np.ndarray):
        return f"({', '.join(map(as_text, value))})"
    return as_text(value)


def _interval(response: Any, sign: int = 1) -> str:
    low, high = (as_text(float(sign * end), 3) for end in response.interval[::sign])
    return f"{100 * response.coverage:g}% interval {low} to {high}"


def _sentence(response: Any) -> str:
    cause, first, last = map(setting_text, (response.cause, *response.values[[0, -1]]))
    subject = f"the mean of {response.outcome}"
    if response.event is not None:
        subject = f"the probability that {response.outcome} is {response.event}"
    if response.population == "treated":
        subject += " among the treated"
    if response.lags:
        subject += f" {_after(response.horizon)}"
    if len(response.values) == 1:
        return f"Setting {cause} to {first} makes {subject} {as_text(response.mean[0], 4)}."
    setting, (low, high) = f"Setting {cause} from {first} to {last}", response.interval
    if low == high == 0:
        return f"{setting} does not change {subject}."
    if low <= 0 <= high:
        estimate = as_text(response.change, 3)
        return f"{setting} makes no clear change to {subject}: {estimate} ({_interval(response)})."
    verb, sign = ("raises", 1) if response.change > 0 else ("lowers", -1)
    size = as_text(abs(response.change), 3)
    return f"{setting} {verb} {subject} by {size} ({_interval(response, sign)})."


def _after(steps: int) -> str:
    return f"{counted(steps, 'step')} later" if steps else "in the same step"


def _steps(response: Any) -> list[str]:
    """A line for each step, with the changes in the mean and in the quantiles."""
    if len(response.over_time) < 2 or len(response.values) < 2 or response.shares:
        return []
    steps, levels = response.over_time, response.levels if response.event is None else []
    columns = {"change": [each.change for each in steps]}
    columns["at least"], columns["at most"] = np.transpose([each.interval for each in steps])
    for index, level in enumerate(levels):
        columns[f"{100 * level:g}%"] = [each.quantile_changes[index] for each in steps]
    span = np.abs([columns["at least"], columns["at most"]]).max()
    return ["", *_aligned(["steps later", *map(str, range(len(steps)))], columns, span)]


def _spread(response: Any) -> list[str]:
    """A cause may leave the mean alone, and still matter."""
    first, last = np.ptp(response.quantiles[[0, -1]], axis=1)
    if response.event is not None or not max(first, last) > _NOTABLE_SPREAD * min(first, last):
        return []
    low, high = response.quantile_intervals[[response.levels.argmin(), response.levels.argmax()]]
    if low[0] <= high[1] and high[0] <= low[1]:  # The outer quantiles may move alike.
        return []
    verb = "widens" if last > first else "narrows"
    return [f"The spread of its quantiles {verb} from {as_text(first, 3)} to {as_text(last, 3)}."]


def _table(response: Any) -> list[str]:
    """A row for each value, and under them the changes with their intervals."""
    title = "mean" if response.event is None else "probability"
    columns = {title: [*response.mean, response.change, *response.interval]}
    if response.event is None and not np.isnan(response.quantiles).all():
        by_level = [
            response.quantiles,
            response.quantile_changes[None],
            response.quantile_intervals.T,
        ]
        titles = [f"{100 * level:g}%" for level in response.levels]
        columns |= dict(zip(titles, np.concatenate(by_level).T, strict=True))
    count = len(response.values)
    shown = count + 3 * (len(columns) > 1 and count > 1)
    columns["as observed"] = [*response.observed_mean, *[np.nan] * 3]
    numbers = np.array([column[:count] for column in columns.values()])
    labels = [*map(setting_text, response.values), "change", "at least", "at most"]
    heads = [setting_text(response.cause), *labels[:shown]]
    return _aligned(heads, columns, np.nanmax(numbers) - np.nanmin(numbers))


def _aligned(heads: list[str], columns: dict[str, Any], span: float) -> list[str]:
    """Numbers get three digits of the `span` that varies, however far from zero they lie."""
    places = max(2 - int(np.floor(np.log10(span or 1))), 0)
    cells, shown = [heads], len(heads) - 1
    for title, column in columns.items():
        cells.append([title, *("" if np.isnan(x) else f"{x:z.{places}f}" for x in column[:shown])])
    aligned = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
    return [f"  {'   '.join(row)}".rstrip() for row in zip(*aligned, strict=True)]


def _subgroup(where: str, response: Any) -> list[str]:
    return [
        f"Where {where}, the change{f' for {part.event}' * bool(response.shares)} is "
        f"{as_text(part.change, 3)} ({_interval(part)}), from {part.rows:,} rows."
        for part in response.shares.values() or [response]
    ]


def _names(names: tuple[str, ...]) -> str:
    more = len(names) - _MOST_NAMES_SHOWN
    return ", ".join(names[:_MOST_NAMES_SHOWN]) + f" and {more} more" * (more > 0)


def _basis(response: Any) -> list[str]:
    if response.method in ("no path", "reverse path") or not response.rows:
        return []
    # The columns for one rhythm, or for one series' past, are named once.
    plain = [_WAVE.sub("", name) for name in response.adjusted_for]
    if response.lags:
        past = f"the last {counted(response.lags, 'step')}"
        plain = [past if _PAST.search(name) else name for name in plain]
    names = _names(tuple(dict.fromkeys(plain))) or "nothing"
    adjusted = f"djusted for {names}, on {response.rows:,} rows."
    if response.through:
        return [f"By the {response.method} {_names(response.through)}, a{adjusted}"]
    return [f"A{adjusted}"]


def _alternatives(response: Any) -> list[str]:
    clauses = [
        f"if {_names(columns)} {'is' if len(columns) == 1 else 'are each'} {role}, "
        f"the change is {as_text(change, 3)}"
        for (columns, role), change in zip(
            response.other_roles, response.other_changes, strict=False
        )
    ]
    if not clauses:
        return []
    return [f"Undecided links matter: {'; '.join(clauses[:_MOST_ALTERNATIVES_SHOWN])}."]


def _robustness(response: Any) -> list[str]:
    if np.isnan(response.robustness) or len(response.values) == 1:
        return []
    lines = [
        "To erase the change, a hidden common cause must explain "
        f"{response.robustness:.1%} of what is left of both cause and outcome."
    ]
    if response.strongest is not None:
        name, strength = response.strongest
        lines.append(f"The strongest measured one, {name}, is worth {strength:.1%}.")
    return lines
