"""The real tables as the benchmarks use them, and how arrows are scored against their tiers."""

import zlib

import numpy as np

from qpejax.datasets import TABLE_SETS, load_corpus, load_table

ROWS = 4000
CORPUS_ROWS = 1000
FOLDS = 5


def real_tables():
    """Each table's name, at most `ROWS` of its rows in a random order, and its tiers."""
    for name in TABLE_SETS:
        found = load_table(name)
        yield name, found.table.sample(min(len(found.table), ROWS), random_state=0), found.tiers


def corpus(names=None):
    """The same for the corpus, with the columns shuffled too, and then the table's study."""
    for name, found in load_corpus(names).items():
        table = found.table.sample(min(len(found.table), CORPUS_ROWS), random_state=0)
        yield name, table.sample(frac=1, axis=1, random_state=0), found.tiers, found.study


def is_set_aside(study):
    return zlib.crc32(study.encode()) % 3 == 0


def fold_of(study):
    return zlib.crc32(study.encode()) % FOLDS


def earlier(names, tiers):
    """`[i, j]` is true if column i is in an earlier tier than column j."""
    tier_of = {name: place for place, tier in enumerate(tiers) for name in tier}
    places = np.array([tier_of.get(name, np.nan) for name in names])
    return places[:, None] < places[None]
