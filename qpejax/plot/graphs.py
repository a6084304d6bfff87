"""The picture of a graph."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path
from matplotlib.textpath import TextPath

from qpejax.core.results import Result
from qpejax.plot.fonts import families, with_fonts
from qpejax.plot.layout import Layout, lay_out
from qpejax.plot.style import BLUE, INK, axes_or_new, labels

# In inches at full size. Everything shrinks together if the axes are smaller.
_NODE_HEIGHT = 0.3
_MARGIN = 0.3
_KEY_HEIGHT = 0.5
_KEY_WIDTH = 4.2
_CAPTION_LINE = 0.17
_LARGEST_FIGURE = 30
_FONT_POINTS = 10
# The least stability, how it is named, and the line's width and style.
_GRADES = ((0.8, "80% or more", 2.0, "-"), (0.5, "50 to 80%", 1.0, "-"), (0, "under 50%", 1.0, ":"))
_SIGNS = {"rises": "+", "falls": "−", "bends": "∼", "spread only": "±"}
_GREY = "#8A8A8A"


class _Drawing(NamedTuple):
    names: list[str]
    widths: np.ndarray
    stability: np.ndarray | None
    decided: np.ndarray
    strength: np.ndarray  # NaN where it is not known.
    trend: np.ndarray
    caption: list[str]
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

    An undecided edge is a grey link with no arrowhead, and leans downward. If the result knows
    them, a sign gives each edge's trend, and a thicker line a greater strength.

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
    widths = np.array([_inches(text) + 0.2 for text in texts])
    decided = _per_edge(result, "decided", adjacency != 0)
    strength = _per_edge(result, "strength", np.full(adjacency.shape, np.nan))
    trend = _per_edge(result, "trend", np.full(adjacency.shape, ""))
    signs = "     ".join(f"{sign} {word}" for word, sign in _SIGNS.items() if word in trend)
    undecided = "A grey link is undecided, and leans downward." * bool(adjacency[~decided].any())
    caption = [line for line in (signs, undecided) if line]
    layout = lay_out(adjacency != 0, widths)
    width, height = layout.width + 2 * _MARGIN, layout.height + 2 * _MARGIN
    if stability is not None:
        width, height = max(width, _KEY_WIDTH), height + _KEY_HEIGHT
    width = max(width, *(0.8 * _inches(line) + _MARGIN for line in [*caption, ""]))
    size = width, height + _CAPTION_LINE * len(caption)
    return _Drawing(texts, widths, stability, decided, strength, trend, caption, layout, size)


def _per_edge(result: Any, field: str, default: np.ndarray) -> np.ndarray:
    values = getattr(result, field, None)
    return default if values is None else np.asarray(values)


def _inches(text: str) -> float:
    font = FontProperties(family=families(text), size=_FONT_POINTS)
    return np.ptp(np.asarray(TextPath((0, 0), f"|{text}|", prop=font).vertices)[:, 0]) / 72


def _draw(drawing: _Drawing, ax: Axes) -> Axes:
    names, widths, layout = drawing.names, drawing.widths, drawing.layout
    width, height = drawing.size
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
        _edge(ax, drawing, edge, route, zoom)
    if drawing.caption:
        below, lines = -layout.height - _MARGIN, "\n".join(drawing.caption)
        ax.text(0, below, lines, ha="center", va="top", fontsize=8 * zoom, color=INK)
    if drawing.stability is not None:
        key = [Line2D([], [], color=INK, label=n, lw=w * zoom, ls=s) for _, n, w, s in _GRADES]
        fonts: dict[str, Any] = {"fontsize": 8 * zoom, "title_fontsize": 8 * zoom}
        title = "Share of resamples with the edge"
        ax.legend(handles=key, title=title, loc="lower center", ncols=3, frameon=False, **fonts)
    return with_fonts(ax)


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


def _edge(
    ax: Axes, drawing: _Drawing, edge: tuple[int, int], route: np.ndarray, zoom: float
) -> None:
    thickness, dashes = np.nan_to_num(0.6 + 1.8 * drawing.strength[edge], nan=1.2), "-"
    if drawing.stability is not None:
        grades = (grade for grade in _GRADES if drawing.stability[edge] >= grade[0])
        _, _, thickness, dashes = next(grades, _GRADES[-1])
    decided, tip = drawing.decided[edge], route[-1]
    base, colour = (tip + (0, 0.09), INK) if decided else (tip, _GREY)
    # Lanes run straight down beside the nodes, and edges bend only between the layers.
    half = np.array([0, _NODE_HEIGHT / 2])
    stops = [route[0], *(p for lane in route[1:-1] for p in (lane + half, lane - half)), base]
    points = [stops[0]]
    for start, stop in itertools.pairwise(stops):
        middle = (start[1] + stop[1]) / 2
        points += [(start[0], middle), (stop[0], middle), stop]
    curve = Path(points, [Path.MOVETO] + [Path.CURVE4] * (len(points) - 1))
    line: dict[str, Any] = {"color": colour, "lw": thickness * zoom, "ls": dashes}
    ax.add_patch(FancyArrowPatch(path=curve, arrowstyle="-", **line))
    if decided:
        ax.fill(*np.transpose([tip, base - (0.04, 0), base + (0.04, 0)]), color=INK, lw=0.5 * zoom)
    if sign := _SIGNS.get(drawing.trend[edge]):
        disc = {"boxstyle": "circle,pad=0.05", "fc": "white", "ec": colour, "lw": 0.5 * zoom}
        x, y = (stops[-2] + stops[-1]) / 2
        ax.text(x, y, sign, ha="center", va="center", fontsize=8 * zoom, color=INK, bbox=disc)
