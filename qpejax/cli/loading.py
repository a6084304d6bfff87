"""From the command's options to a table, and to what the user says about it."""

import argparse
from collections.abc import Sequence
from typing import Any

import pandas as pd

from qpejax.cli import demos
from qpejax.tables.discovery.pipeline import as_seed
from qpejax.tables.reading.files import read_table
from qpejax.tables.reading.frames import require_column


def load_table(options: argparse.Namespace) -> pd.DataFrame:
    """The file, or without one the simulated farm."""
    seed = as_seed(options.seed)
    if options.file is None:
        return pd.DataFrame(demos.farm(seed))
    return read_table(options.file, encoding=options.encoding, sheet=options.sheet)


def select(table: pd.DataFrame, names: Sequence[str], asker: str) -> pd.DataFrame:
    for name in names:
        require_column(name, table.columns, asker)
    return table[list(names)]


def chosen_columns(options: argparse.Namespace, *others: str | None) -> pd.DataFrame:
    """The table, cut to `--columns`, the columns that describe its rows, and these others."""
    table = load_table(options)
    if not options.columns:
        return table
    markers = [options.group, options.counts, *(marker for _, marker in options.interventions)]
    needed = [name for name in table if name in (*markers, *others) and name not in options.columns]
    return select(table, options.columns + needed, "--columns")


def declarations(options: argparse.Namespace) -> dict[str, Any]:
    """The arguments that `discover` and `what_if` share."""
    interventions = dict(options.interventions)
    if len(interventions) < len(options.interventions):
        raise ValueError("--interventions names a column twice; mark all its rows in one column")
    return {
        "group": options.group,
        "interventions": interventions,
        "categorical": options.categorical,
        "counts": options.counts,
        "required": options.require,
        "forbidden": options.forbid,
        "tiers": options.tier,
        "exogenous": options.exogenous,
        "outcomes": options.outcomes,
    }
