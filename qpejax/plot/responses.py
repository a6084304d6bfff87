"""Pictures of what setting a cause does to an outcome."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qpejax.plot.fonts import with_fonts
from qpejax.plot.style import BLUE, INK, VERMILION, axes_or_new, labels

_SIZE = (6.0, 4.0)
_MARKERS = "osD^vP*X"
_MOST_TICKS = 9


def response(result: Any, *, ax: Axes | None = None, kind: str | None = None) -> Axes:
    """Draw the change in the outcome's mean and in each quantile, with their intervals.

    Args:
        result: A `Response` from `what_if`.
        ax: Where to draw. The default is a new figure.
        kind: "changes", or "curves" for the mean and quantiles at each value of the cause, beside
            the merely observed mean. With lags, "steps" draws the changes at each step. The default
            is "steps" with a horizon, "curves" for a single value, and otherwise "changes".

    Example:
        >>> from qpejax import what_if
        >>> dose, noise = np.random.default_rng(0).normal(size=(2, 1000))
        >>> table = {"dose": dose, "relief": 2 * dose + noise}
        >>> response(what_if(table, "dose", "relief", adjust=[], values=[0, 1])).get_ylabel()
        'change in relief'
    """
    if kind is None:
        kind = (
            "curves" if len(result.values) < 2 else "steps" if result.over_time[1:] else "changes"
        )
    if kind not in _KINDS:
        raise ValueError(f"`kind` must be one of {', '.join(_KINDS)}, not {kind!r}")
    ax = axes_or_new(ax, _SIZE)
    _KINDS[kind](ax, result)
    if result.other_changes:
        ax.set_title("Undecided edges allow other answers", fontsize=9, loc="right")
    return with_fonts(ax)


def response_figure(result: Any) -> Figure:
    """`response` on a figure that pyplot does not know, and so will not show a second time."""
    figure = Figure(_SIZE, layout="constrained")
    response(result, ax=figure.add_subplot())
    return figure


def _text(value: Any) -> str:
    parts = value if isinstance(value, tuple | np.ndarray) else [value]
    return ", ".join(
        labels([f"{p:.10g}" if isinstance(p, float) else p for p in parts], len(parts))
    )


def _estimates(result: Any) -> dict[str, tuple[float, float, float]]:
    """By the name on the axis: the change, and the ends of its interval."""
    if result.shares:
        return {_text(name): (each.change, *each.interval) for name, each in result.shares.items()}
    found = {"mean" if result.event is None else "probability": (result.change, *result.interval)}
    if result.event is None and not np.isnan(result.quantile_changes).all():
        for at in np.argsort(result.levels):
            change, interval = result.quantile_changes[at], result.quantile_intervals[at]
            found[f"{100 * result.levels[at]:g}%"] = (change, *interval)
    return found


def _changes(ax: Axes, result: Any) -> None:
    series = {"all rows": result} | {f"{result.by}: {k}": v for k, v in result.subgroups.items()}
    for number, (name, each) in enumerate(series.items()):
        change, low, high = np.array(list(_estimates(each).values())).T
        x = np.arange(len(change)) + 0.5 * (number - (len(series) - 1) / 2) / len(series)
        marker = _MARKERS[number % len(_MARKERS)]
        colour = BLUE if number == 0 else f"C{number}"
        ax.errorbar(
            x,
            change,
            [change - low, high - change],
            fmt=marker,
            color=colour,
            capsize=3,
            label=_text(name),
        )
    names = list(_estimates(result))
    ax.axhline(0, color=INK, linewidth=0.8)
    ax.set_xticks(range(len(names)), names)
    ax.set_xlim(-0.5, len(names) - 0.5)
    outcome, first, last = map(_text, (result.outcome, *result.values[[0, -1]]))
    intervals = f"with {100 * result.coverage:g}% intervals"
    if result.shares or result.event is not None:
        ax.set(ylabel=f"change in the probability of {_text(result.event or 'each label')}")
        ax.set(xlabel=f"{outcome}, {intervals}")
    else:
        ax.set(ylabel=f"change in {outcome}", xlabel=f"mean and quantiles, {intervals}")
        ax.axvline(0.5, color="0.8", linewidth=0.8)
    ax.set_title(f"{_text(result.cause)} from {first} to {last}", fontsize=9, loc="left")
    if result.subgroups:
        ax.legend(fontsize=8)


def _steps(ax: Axes, result: Any) -> None:
    """The impulse response. Only the mean, or each label's share, gets a band."""
    if not result.over_time:
        raise ValueError('`kind="steps"` needs an answer from `what_if` with `lags`')
    steps, by_step = np.arange(len(result.over_time)), list(map(_estimates, result.over_time))
    for number, name in enumerate(by_step[0]):
        change, low, high = np.array([each[name] for each in by_step]).T
        banded = number == 0 or bool(result.shares)
        style: Any = {"marker": _MARKERS[number % len(_MARKERS)], "markersize": 6 if banded else 3}
        colour = BLUE if number == 0 else f"C{number}"
        ax.plot(steps, change, color=colour, linewidth=2 if banded else 0.8, label=name, **style)
        if banded:
            ax.fill_between(steps, low, high, color=colour, alpha=0.2, linewidth=0)
    ax.axhline(0, color=INK, linewidth=0.8)
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    outcome, first, last = map(_text, (result.outcome, *result.values[[0, -1]]))
    ax.set(xlabel=f"steps after the cause, with {100 * result.coverage:g}% intervals")
    ax.set(ylabel=f"change in {outcome}")
    ax.set_title(f"{_text(result.cause)} from {first} to {last}", fontsize=9, loc="left")
    ax.legend(fontsize=8)


def _curves(ax: Axes, result: Any) -> None:
    numeric = result.values.dtype.kind == "f" and result.values.ndim == 1
    order = np.argsort(result.values) if numeric else np.arange(len(result.values))
    x = result.values[order] if numeric else order
    # Nothing lies between two labels, so no line joins them.
    solid, dashed = ("-", "--") if numeric else ("none", "none")
    if result.shares:
        for (name, each), marker in zip(result.shares.items(), 2 * _MARKERS, strict=False):
            ax.plot(x, each.mean[order], linestyle=solid, marker=marker, label=_text(name))
    else:
        own = "mean" if result.event is None else "probability"
        for level, curve in zip(result.levels, result.quantiles[order].T, strict=True):
            if result.event is None and np.isfinite(curve).all():
                _quantile_curve(ax, x, curve, level, solid)
        ax.plot(x, result.mean[order], color=INK, linestyle=solid, marker="o", label=own)
        observed: Any = {"color": VERMILION, "linestyle": dashed, "marker": "x"}
        ax.plot(x, result.observed_mean[order], **observed, label=f"{own} as merely observed")
    if not numeric or (len(x) <= _MOST_TICKS and (x == x.round()).all()):
        ax.set_xticks(
            x, map(_text, result.values[order]), rotation=30 * (len(x) > 4 * (1 + numeric))
        )
    shown = _text(result.outcome)
    if result.shares or result.event is not None:
        shown = f"probability that {shown} is {_text(result.event or 'each label')}"
    ax.set(xlabel=f"{_text(result.cause)}, set to", ylabel=shown)
    ax.margins(x=0.13)
    ax.legend(fontsize=8)


def _quantile_curve(ax: Axes, x: np.ndarray, curve: np.ndarray, level: float, line: str) -> None:
    ax.plot(x, curve, color=BLUE, linewidth=1, linestyle=line, marker="_", markersize=10)
    end = (x[-1], curve[-1])
    ax.annotate(f"{100 * level:g}%", end, (9, -3), textcoords="offset points", color=BLUE, size=8)


_KINDS = {"changes": _changes, "curves": _curves, "steps": _steps}
