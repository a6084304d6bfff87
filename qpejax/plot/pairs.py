"""Pictures of one variable given another."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from qpejax.core.inputs import as_count, as_numeric, require_same_rows
from qpejax.effects.kernel import KernelModel, fit_kernel
from qpejax.plot.fonts import drawable, with_fonts
from qpejax.plot.style import BLUE, GREEN, INK, VERMILION, axes_or_new, labels
from qpejax.span.bases import Basis, published_basis
from qpejax.span.least_squares import (
    GRID_POINTS,
    GRID_REACH,
    least_squares_residual,
    project_onto_span,
)

Column = Float[ArrayLike, " n"]

_LEVELS = (0.1, 0.25, 0.5, 0.75, 0.9)
_FINE_POINTS = 60  # Along each axis, which is smooth at the default size of a figure.
_RESAMPLES = 20  # The band's width is then known to about a sixth.
_MOST_DOTS = 2000  # More would hide the shading.
_SLICES = ((5, BLUE, "o"), (10, VERMILION, "s"), (14, GREEN, "^"))  # Rows of the test's grid.


class _FittedPair(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    model: Any


def _fitted(x: Column, y: Column, model: Any) -> _FittedPair:
    first, second = (np.asarray(as_numeric(n, v, 1), float) for n, v in (("x", x), ("y", y)))
    require_same_rows(first, second)
    if not (np.isfinite(first).all() and np.isfinite(second).all()):
        raise ValueError("`x` and `y` must be finite; drop the rows with NaN or infinity")
    return _FittedPair(
        first, second, (fit_kernel(first, second) if model is None else model).check()
    )


def _span(values: np.ndarray, points: int) -> np.ndarray:
    """The range on which the basis test looks."""
    return values.mean() + values.std() * np.linspace(-GRID_REACH, GRID_REACH, points)


def _on_grid(method: Callable[..., Any], x: np.ndarray, y: np.ndarray) -> Float[np.ndarray, "t m"]:
    return np.asarray(method(x[:, None], y[None]))


def _shade(ax: Axes, x: np.ndarray, y: np.ndarray, values: Any, label: str, **colours: Any) -> None:
    mesh = ax.pcolormesh(x, y, values.T, shading="gouraud", rasterized=True, **colours)
    ax.figure.colorbar(mesh, ax=ax, label=label)
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))


def _dots(ax: Axes, pair: _FittedPair, **style: Any) -> None:
    step = -(-len(pair.x) // _MOST_DOTS)
    ax.scatter(pair.x[::step], pair.y[::step], s=4, linewidths=0, rasterized=True, **style)


def density(
    x: Column,
    y: Column,
    *,
    model: Any = None,
    names: Sequence[str] = ("x", "y"),
    ax: Axes | None = None,
) -> Axes:
    """Draw p(y | x), with the samples and the curves of five conditional quantiles.

    Args:
        x: Shape (n,).
        y: Shape (n,).
        model: Of y given x, from `qpejax.effects`. The default is `fit_kernel(x, y)`.
        names: Of x and y.
        ax: Where to draw. The default is a new figure.

    Example:
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 300))
        >>> density(x, x**2 + noise, names=["dose", "response"]).get_xlabel()
        'dose'
    """
    pair, (cause, effect) = _fitted(x, y, model), labels(names, 2)
    ranges = [np.quantile(each, [0.002, 0.998]) for each in (pair.x, pair.y)]
    at = [np.linspace(low, high, _FINE_POINTS) for low, high in ranges]
    if hasattr(pair.model, "density"):
        values = _on_grid(pair.model.density, *at)
    else:
        values = np.exp(_on_grid(pair.model.log_prob, *at))
    ax = axes_or_new(ax)
    # Headroom in the scale keeps the curves visible where the density peaks.
    top = 1.3 * np.quantile(values, 0.995)
    _shade(ax, at[0], at[1], values, "conditional density", cmap="Blues", vmin=0, vmax=top)
    _dots(ax, pair, color=VERMILION, alpha=0.5)
    widths = [1.6 if level == 0.5 else 0.8 for level in _LEVELS]
    cdf = _on_grid(pair.model.cdf, *at).T
    ax.clabel(ax.contour(*at, cdf, _LEVELS, colors=INK, linewidths=widths), fontsize=8, fmt="%g")
    ax.set(xlabel=cause, ylabel=effect, title=f"Quantiles of {effect} given {cause}")
    return with_fonts(ax)


def qpe_surface(
    x: Column,
    y: Column,
    *,
    model: Any = None,
    names: Sequence[str] = ("x", "y"),
    ax: Axes | None = None,
) -> Axes:
    """Draw ψ(y | x), the slope of the quantile curve through each point, over the samples.

    The arguments are those of `density`. The range is that of the basis test, ±2.5 deviations.

    Example:
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 300))
        >>> qpe_surface(x, x**2 + noise).get_title()
        'QPE of y given x'
    """
    pair, (cause, effect) = _fitted(x, y, model), labels(names, 2)
    at = _span(pair.x, _FINE_POINTS), _span(pair.y, _FINE_POINTS)
    values = _on_grid(pair.model.qpe, *at)
    low, high = np.quantile(values, [0.02, 0.98])
    ax = axes_or_new(ax)
    _shade(ax, *at, values, "ψ", cmap="cividis", vmin=low, vmax=high)
    _dots(ax, pair, color="white", alpha=0.6)
    ax.set(xlabel=cause, ylabel=effect, title=f"QPE of {effect} given {cause}")
    return with_fonts(ax)


def qpe_slices(
    x: Column,
    y: Column,
    *,
    model: Any = None,
    fit: Callable[..., Any] | None = None,
    resamples: int = _RESAMPLES,
    basis: Basis = published_basis,
    names: Sequence[str] = ("x", "y"),
    ax: Axes | None = None,
) -> Axes:
    """Draw ψ(· | x) at three values of x, each beside its best fit in the span of `basis`.

    If x causes y, the two should agree. ψ is in standard deviations, and the title gives the
    residual over the whole grid: with the defaults, that is `qpe_k(x, y).forward`.

    The band is ±2 standard errors of the gap between the two, from fits to random halves of the
    rows. It shows noise, not the estimator's bias, and a point in twenty strays from it by chance.
    `qpe_test` gives a p-value. Arguments not listed here are those of `density`.

    Args:
        fit: `fit(x, y)` gives a model. A `model` that is no kernel gets a band only with this.
        resamples: How many halves are fitted. With 0 there is no band.

    Example:
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 300))
        >>> qpe_slices(x, x**2 + noise).get_title()
        'x → y: residual ...'
    """
    model = fit(x, y) if model is None and fit is not None else model
    pair, (cause, effect) = _fitted(x, y, model), labels(names, 2)
    at_x, at_y = _span(pair.x, GRID_POINTS), _span(pair.y, GRID_POINTS)
    standard = np.linspace(-GRID_REACH, GRID_REACH, GRID_POINTS)

    def effect_and_gap(model: Any) -> tuple[np.ndarray, np.ndarray]:
        values = _on_grid(model.qpe, at_x, at_y) * (pair.x.std() / pair.y.std())
        return values, values - np.asarray(project_onto_span(values, standard, basis=basis))

    values, gap = effect_and_gap(pair.model)
    fits, halves = values - gap, _fits_to_halves(pair, fit, as_count("resamples", resamples, 0))
    # An estimate from half of the rows strays from the whole one as that does from the truth.
    strays = np.array([effect_and_gap(half)[1] - gap for half in halves])
    band = 2 * np.sqrt(np.mean(strays**2, axis=0)) if halves else None
    residual = float(least_squares_residual(values, standard, basis=basis))
    ax, handles = axes_or_new(ax), list[Any]()
    for row, colour, marker in _SLICES:
        label = f"{cause} = {at_x[row]:.3g}"
        handles += ax.plot(at_y, values[row], marker, color=colour, markersize=4, label=label)
        ax.plot(at_y, fits[row], color=colour, linewidth=1.2)
        ax.vlines(at_y, values[row], fits[row], color=colour, linewidth=0.6)
    handles.append(Line2D([], [], color=INK, label="fit in the span"))
    if band is not None:
        for row, colour, _ in _SLICES:
            edges = fits[row] - band[row], fits[row] + band[row]
            ax.fill_between(at_y, *edges, color=colour, alpha=0.15, linewidth=0)
        handles.append(Patch(color=INK, alpha=0.15, label="±2 standard errors"))
    ax.margins(y=0.33)  # Room for the legend.
    ax.legend(handles=handles, loc="upper center", ncols=2, fontsize=8)
    title = f"{cause} → {effect}: residual {residual:.3g}"
    ax.set(xlabel=effect, ylabel="ψ, standardized", title=title)
    return with_fonts(ax)


def _fits_to_halves(pair: _FittedPair, fit: Callable[..., Any] | None, count: int) -> list[Any]:
    if isinstance(pair.model, KernelModel):  # The rule for its bandwidth would widen on a half.
        fit = partial(fit_kernel, bandwidth=pair.model.smoother.x_bandwidth)
    if fit is None:
        return []
    random, rows = np.random.default_rng(0), np.lexsort((pair.y, pair.x))
    halves = (random.permutation(rows)[: len(rows) // 2] for _ in range(count))
    models = [fit(pair.x[half], pair.y[half]) for half in halves]
    return [model for model in models if model.status == 0]


def direction(
    x: Column,
    y: Column,
    *,
    fit: Callable[..., Any] = fit_kernel,
    resamples: int = _RESAMPLES,
    basis: Basis = published_basis,
    names: Sequence[str] = ("x", "y"),
    axes: Any = None,
) -> np.ndarray:
    """Show why a direction wins: `density`, `qpe_surface` and `qpe_slices`, each way round.

    Args:
        x: Shape (n,).
        y: Shape (n,).
        fit: `fit(x, y)` gives a model, as `functools.partial(fit_flow, key)` does. With the
            defaults, the two residuals are those that `qpe_k` compares.
        resamples: For the band of `qpe_slices`. Each is one more fit, each way round.
        basis: See `qpejax.span`.
        names: Of x and y.
        axes: Shape (2, 3). The default is a new figure.

    Example:
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 300))
        >>> direction(x, x**2 + noise).shape
        (2, 3)
    """
    if axes is not None and np.shape(axes) != (2, 3):
        raise ValueError(f"`axes` must have shape (2, 3), not {np.shape(axes)}")
    names = drawable([str(name) for name in names])  # One warning, and not one for each panel.
    ways = [(x, y, fit(x, y).check(), list(names)), (y, x, fit(y, x).check(), list(names)[::-1])]
    if axes is None:
        axes = pyplot.subplots(2, 3, figsize=(13, 7), layout="constrained")[1]
    axes = np.asarray(axes)
    axes[1, 2].sharey(axes[0, 2])
    for row, (cause, effect, model, pair_names) in zip(axes, ways, strict=True):
        density(cause, effect, model=model, names=pair_names, ax=row[0])
        qpe_surface(cause, effect, model=model, names=pair_names, ax=row[1])
        qpe_slices(
            cause,
            effect,
            model=model,
            fit=fit,
            resamples=resamples,
            basis=basis,
            names=pair_names,
            ax=row[2],
        )
    return axes
