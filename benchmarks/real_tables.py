"""The twelve real tables, and how arrows are scored against their tiers."""

import numpy as np

from qpejax.datasets import TABLE_SETS, load_table

ROWS = 4000


def real_tables():
    """Each table's name, at most `ROWS` of its rows in a random order, and its tiers."""
    for name in TABLE_SETS:
        found = load_table(name)
        yield name, found.table.sample(min(len(found.table), ROWS), random_state=0), found.tiers


def earlier(names, tiers):
    """`[i, j]` is true if column i is in an earlier tier than column j."""
    tier_of = {name: place for place, tier in enumerate(tiers) for name in tier}
    places = np.array([tier_of.get(name, np.nan) for name in names])
    return places[:, None] < places[None]
