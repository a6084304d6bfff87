"""The paper's formulas written out in float64 NumPy: the yardstick for speed."""

import numpy as np


def qpe_on_grid(cause, effect):
    """ψ at 20 × 20 points, with every kernel weight recomputed at each point."""
    bandwidth = (4 / (3 * len(cause))) ** 0.2
    axis = np.linspace(-2.5, 2.5, 20)
    surface = np.empty((20, 20))
    # One grid row a step keeps temporaries small, so that the allocator is not what is timed.
    for row, position in enumerate(axis):
        offsets = (cause - np.full((20, 1), position)) / bandwidth
        kernel = np.exp(-offsets * offsets / 2)
        below = 1 / (1 + np.exp((effect - axis[:, None]) / bandwidth))
        cdf = (kernel * below).sum(1, keepdims=True) / kernel.sum(1, keepdims=True)
        shift = (kernel * offsets * (cdf - below)).sum(1)
        surface[row] = shift / (kernel * below * (1 - below)).sum(1)
    return surface


def fico_order(data):
    """FICO with the n × n × d tensor of differences and an explicit inverse."""
    remaining, order = list(range(data.shape[1])), []
    while len(remaining) > 1:
        differences = data[:, None, remaining] - data[None, :, remaining]
        distances = np.sqrt((differences**2).sum(-1))
        bandwidth = np.median(distances[distances > 0])
        kernel = np.exp(-((distances / bandwidth) ** 2) / 2) / bandwidth
        inverse = np.linalg.inv(kernel + 1e-3 * np.eye(len(data)))
        scores = inverse @ np.einsum("ij,ijk->ik", kernel, differences)
        order.insert(0, remaining.pop(int(scores.var(0).argmin())))
    return remaining + order
