"""Pictures of pairs, graphs and orders. Each function takes matplotlib axes and returns them.

Colour never carries a meaning alone, so the pictures can be printed in grey.
"""

from qpejax.core.extras import require as _require

_require("matplotlib", "plot", "plotting")

from qpejax.plot.graphs import graph  # noqa: E402
from qpejax.plot.matrices import direction_matrix  # noqa: E402
from qpejax.plot.orders import fisher_information  # noqa: E402
from qpejax.plot.pairs import density, direction, qpe_slices, qpe_surface  # noqa: E402
from qpejax.plot.responses import response  # noqa: E402

__all__ = [
    "density",
    "direction",
    "direction_matrix",
    "fisher_information",
    "graph",
    "qpe_slices",
    "qpe_surface",
    "response",
]
