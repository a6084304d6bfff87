"""Small simulated data with a known truth, for a run without a file."""

import numpy as np

from qpejax.tables.discovery.result import Discovery
from qpejax.tables.notes import counted

_ROWS = 1000
FARM_EDGES = (
    ("rain", "moisture"),
    ("sun", "moisture"),
    ("sun", "pests"),
    ("moisture", "harvest"),
    ("pests", "harvest"),
    ("harvest", "price"),
)


def farm(seed: int) -> dict[str, np.ndarray]:
    """Nonlinear mechanisms along `FARM_EDGES`, in alphabetical order so as to give nothing away."""
    rain, sun, *noise = np.random.default_rng(seed).normal(size=(6, _ROWS))
    moisture = 1.5 * np.tanh(1.5 * rain) - np.sin(1.5 * sun) + 0.5 * noise[0]
    pests = 2 * np.exp(-(sun**2)) + (0.4 + 0.1 * np.tanh(sun)) * noise[1]
    harvest = 2 * np.exp(-(moisture**2) / 2) - np.tanh(2 * (pests - 1)) + 0.4 * noise[2]
    price = 3 - np.tanh(2 * (harvest - 1)) + 0.5 * noise[3]
    return {
        "harvest": harvest,
        "moisture": moisture,
        "pests": pests,
        "price": price,
        "rain": rain,
        "sun": sun,
    }


def beside_truth(found: Discovery) -> str:
    """The true edges in one column, and what became of each in the other."""
    edges = [(found.names[i], found.names[j]) for i, j in np.argwhere(found.adjacency)]
    truth = [edge for edge in FARM_EDGES if set(edge) <= set(found.names)]
    lines = [("true graph", "found graph")]
    for cause, effect in truth:
        outcome = "(missed)"
        if (cause, effect) in edges:
            outcome = f"{cause} → {effect}"
        elif (effect, cause) in edges:
            outcome = f"{effect} → {cause} (reversed)"
        lines.append((f"{cause} → {effect}", outcome))
    extra = [edge for edge in edges if edge not in truth and edge[::-1] not in truth]
    lines += [("", f"{cause} → {effect} (extra)") for cause, effect in extra]
    table = "\n".join(f"  {true:22}{outcome}" for true, outcome in lines)
    right = sum(edge in edges for edge in truth)
    return f"{table}\nFound {right} of {counted(len(truth), 'true edge')}, and {len(extra)} extra."
