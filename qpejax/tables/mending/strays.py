"""Find values that lie far from all others, such as −9999 for a missing reading."""

import numpy as np
from jaxtyping import Bool, Float

_FAR = 20.0  # In robust standard deviations.
_GAP = 10.0  # How many times further out than every other value. A heavy tail has no such gap.
_MOST_TYPOS = 0.01
_MOST_CODES = 0.2


def find_strays(values: Float[np.ndarray, " n"]) -> Bool[np.ndarray, " n"]:
    """A few wild values, or a larger share that all hold one code."""
    finite = np.isfinite(values)
    distance = np.abs(np.where(finite, values - np.median(values[finite]), 0))
    scale = 1.4826 * np.median(distance[finite])
    if scale == 0 or distance.max() / _FAR <= scale:
        return np.zeros(len(values), bool)
    furthest = np.sort(distance)[::-1][: int(_MOST_CODES * finite.sum()) + 1]
    gaps = (furthest[:-1] / _GAP > furthest[1:]) & (furthest[:-1] / _FAR > scale)
    for last in np.flatnonzero(gaps)[::-1]:
        strays = distance >= furthest[last]
        if last < _MOST_TYPOS * finite.sum() or len(np.unique(values[strays])) == 1:
            return strays
    return np.zeros(len(values), bool)
