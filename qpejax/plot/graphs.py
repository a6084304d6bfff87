"""The picture of a graph."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path
from matplotlib.textpath import TextPath

from qpejax.core.results import Result
from qpejax.plot.layout import Layout, lay_out
from qpejax.plot.style import BLUE, INK, axes_or_new, labels

# In inches at full size. Everything shrinks together if the axes are smaller.
_NODE_HEIGHT = 0.3
_MARGIN = 0.3
_KEY_HEIGHT = 0.5
_KEY_WIDTH = 4.2
_LARGEST_FIGURE = 30
_FONT_POINTS = 10
# The least stability, how it is named, and the line's width and style.
_GRADES = ((0.8, "80% or more", 2.0, "-"), (0.5, "50 to 80%", 1.0, "-"), (0, "under 50%", 1.0, ":"))


class _Drawing(NamedTuple):
    names: list[str]
    widths: np.ndarray
    stability: np.ndarray | None
    layout: Layout
    size: tuple[float, float]


def graph(
    result: Any,
    *,
    names: Sequence[str] | None = None,
    stability: Float[ArrayLike, "d d"] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a graph in causal order, from roots at the top to leaves at the bottom.

    Args:
        result: A `Discovery`, a `Graph`, or an adjacency matrix of shape (d, d).
        names: One a variable. The default is a `Discovery`'s own, or x0, x1, …
        stability: Shape (d, d), as from `edge_frequency`. It sets each edge's line. The default
            is a `Discovery`'s own.
        ax: Where to draw. The default is a new figure, sized to fit.

    Example:
        >>> ax = graph([[0, 1], [0, 0]], names=["rain", "yield"])
        >>> [text.get_text() for text in ax.texts]
        ['rain', 'yield']
    """
    drawing = _prepare(result, names, stability)
    return _draw(drawing, axes_or_new(ax, _figure_size(drawing)))


def graph_figure(result: Any) -> Figure:
    """`graph` on a figure that pyplot does not know, and so will not show a second time."""
    drawing = _prepare(result, None, None)
    figure = Figure(_figure_size(drawing))
    _draw(drawing, figure.add_axes((0, 0, 1, 1)))
    return figure


def _figure_size(drawing: _Drawing) -> tuple[float, float]:
    shrink = min(1, _LARGEST_FIGURE / max(drawing.size))
    return drawing.size[0] * shrink, drawing.size[1] * shrink


def _prepare(result: Any, names: Sequence[str] | None, stability: Any) -> _Drawing:
    if isinstance(result, Result):
        result.check()
    adjacency = np.asarray(getattr(result, "adjacency", result))
    if adjacency.ndim != 2 or adjacency.shape[0] != adjacency.shape[1] or adjacency.size == 0:
        raise ValueError(f"`result` must be one graph of shape (d, d), not {adjacency.shape}")
    stability = getattr(result, "stability", None) if stability is None else np.asarray(stability)
    if stability is not None and stability.shape != adjacency.shape:
        raise ValueError(f"`stability` must have shape {adjacency.shape}, not {stability.shape}")
    texts = labels(getattr(result, "names", None) if names is None else names, len(adjacency))
    outlines = [TextPath((0, 0), f"|{text}|", size=_FONT_POINTS).vertices for text in texts]
    widths = np.array([np.ptp(outline[:, 0]) / 72 + 0.2 for outline in outlines])
    layout = lay_out(adjacency != 0, widths)
    width, height = layout.width + 2 * _MARGIN, layout.height + 2 * _MARGIN
    if stability is not None:
        width, height = max(width, _KEY_WIDTH), height + _KEY_HEIGHT
    return _Drawing(texts, widths, stability, layout, (width, height))


def _draw(drawing: _Drawing, ax: Axes) -> Axes:
    names, widths, stability, layout, (width, height) = drawing
    ax.set(xlim=(-width / 2, width / 2), ylim=(_MARGIN - height, _MARGIN), aspect="equal")
    ax.set_axis_off()
    room = np.multiply(ax.get_position(original=True).size, ax.figure.bbox.size) / ax.figure.dpi
    zoom = min(room[0] / width, room[1] / height, 1.4)
    for name, (x, y), wide in zip(names, layout.centres, widths, strict=True):
        corner, shape = (x - wide / 2, y - _NODE_HEIGHT / 2), "round,pad=0,rounding_size=0.08"
        colours: dict[str, Any] = {"facecolor": "#E8F1F8", "edgecolor": BLUE, "linewidth": zoom}
        ax.add_patch(FancyBboxPatch(corner, wide, _NODE_HEIGHT, shape, **colours))
        ax.text(x, y, name, ha="center", va="center", fontsize=_FONT_POINTS * zoom, color=INK)
    for edge, route in _with_ports(layout, widths).items():
        thickness, dashes = 1.2, "-"
        if stability is not None:
            thickness, dashes = next((g for g in _GRADES if stability[edge] >= g[0]), _GRADES[-1])[
                2:
            ]
        _arrow(ax, route, thickness * zoom, dashes, zoom)
    if stability is not None:
        key = [Line2D([], [], color=INK, label=n, lw=w * zoom, ls=s) for _, n, w, s in _GRADES]
        fonts: dict[str, Any] = {"fontsize": 8 * zoom, "title_fontsize": 8 * zoom}
        title = "Share of resamples with the edge"
        ax.legend(handles=key, title=title, loc="lower center", ncols=3, frameon=False, **fonts)
    return ax


def _with_ports(layout: Layout, widths: np.ndarray) -> dict[tuple[int, int], np.ndarray]:
    """Spread the edges of a node along its border, so that their arrowheads stay apart."""
    routes = {edge: route.copy() for edge, route in layout.routes.items()}
    for end, beside, side in ((0, 1, -1), (-1, -2, 1)):
        ranked = sorted(routes, key=lambda edge: (edge[end], layout.routes[edge][beside, 0]))
        for node, group in itertools.groupby(ranked, key=lambda edge: edge[end]):
            edges = list(group)
            ports = np.linspace(-0.5, 0.5, len(edges) + 2)[1:-1] * widths[node]
            for edge, port in zip(edges, ports, strict=True):
                routes[edge][end] += port, side * _NODE_HEIGHT / 2
    return routes


def _arrow(ax: Axes, route: np.ndarray, thickness: float, dashes: str, zoom: float) -> None:
    # Lanes run straight down beside the nodes, and edges bend only between the layers.
    half, tip = np.array([0, _NODE_HEIGHT / 2]), route[-1]
    base = tip + (0, 0.09)
    stops = [route[0], *(p for lane in route[1:-1] for p in (lane + half, lane - half)), base]
    points = [stops[0]]
    for start, stop in itertools.pairwise(stops):
        middle = (start[1] + stop[1]) / 2
        points += [(start[0], middle), (stop[0], middle), stop]
    curve = Path(points, [Path.MOVETO] + [Path.CURVE4] * (len(points) - 1))
    ax.add_patch(FancyArrowPatch(path=curve, arrowstyle="-", color=INK, lw=thickness, ls=dashes))
    ax.fill(*np.transpose([tip, base - (0.04, 0), base + (0.04, 0)]), color=INK, lw=0.5 * zoom)
