"""What the pictures share."""

from collections.abc import Iterable
from typing import Any

from matplotlib import pyplot
from matplotlib.axes import Axes

from qpejax.core.text import printable
from qpejax.plot.fonts import drawable

# From Okabe and Ito's palette for colour-blind readers.
BLUE, VERMILION, GREEN, INK = "#0072B2", "#D55E00", "#009E73", "#222222"
_LONGEST_LABEL = 40


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (5.0, 3.8)) -> Axes:
    return pyplot.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def labels(names: Iterable[Any] | None, count: int) -> list[str]:
    """Names as plain text: matplotlib would typeset what stands between two dollar signs."""
    given = [f"x{index}" for index in range(count)] if names is None else list(names)
    if len(given) != count:
        raise ValueError(f"`names` must hold {count} names, not {len(given)}")
    texts = drawable([printable(str(name)) for name in given])
    return [_shortened(text).replace("$", r"\$") for text in texts]


def _shortened(name: str) -> str:
    half = _LONGEST_LABEL // 2
    return name if len(name) <= _LONGEST_LABEL else f"{name[:half]}…{name[1 - half :]}"
