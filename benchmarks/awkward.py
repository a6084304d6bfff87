"""How `discover` fares on tables that each have one real-world trouble."""

import warnings

import numpy as np

import qpejax
from benchmarks import harness
from benchmarks.troubles import TROUBLES

SEEDS = range(1000, 1010)


def judge(found, trouble):
    def named(matrix):
        return {(found.names[i], found.names[j]) for i, j in np.argwhere(matrix)}

    decided = named(found.decided)
    links, true_links = (set(map(frozenset, e)) for e in (named(found.adjacency), trouble.edges))
    noted = any(trouble.note in note for note in found.notes) if trouble.note else not found.notes
    wrong_links, wrong_arrows = len(links ^ true_links), len(decided - trouble.edges)
    return {
        "true_edges": len(trouble.edges),
        "decided_right": len(decided & trouble.edges),
        "decided_wrong": wrong_arrows,
        "wrong_links": wrong_links,
        "no_fault": noted and not wrong_arrows and not (wrong_links and trouble.links_known),
    }


def main():
    arguments = harness.parser(__doc__).parse_args()
    results = harness.Results("awkward", arguments)
    warnings.simplefilter("ignore", qpejax.tables.TableWarning)
    for name in harness.progress(list(TROUBLES)[:2] if arguments.quick else TROUBLES, "troubles"):
        for seed in SEEDS[:1] if arguments.quick else SEEDS:
            trouble = TROUBLES[name](np.random.default_rng(seed))
            found = qpejax.discover(trouble.table, **(trouble.options or {}))
            results.add(trouble=name, seed=seed, **judge(found, trouble))
    results.show(results.frame().drop(columns="seed").groupby("trouble", sort=False).sum())


if __name__ == "__main__":
    main()
