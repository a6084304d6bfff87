"""From the command's options to a table, and to what the user says about it."""

import argparse
from typing import Any

import pandas as pd

from qpejax.cli import demos
from qpejax.tables.discovery.pipeline import as_seed
from qpejax.tables.notes import warn
from qpejax.tables.reading.files import read_selection
from qpejax.tables.reading.frames import reading_notes
from qpejax.tables.reading.source import Selection


def load_table(options: argparse.Namespace, selection: Selection) -> pd.DataFrame:
    """These columns of the file, or without one of the simulated farm."""
    seed = as_seed(options.seed)
    if options.file is None:
        farm = pd.DataFrame(demos.farm(seed))
        return farm[selection.choose(list(farm), len(farm))]
    selection = selection._replace(header=options.header)
    table = read_selection(options.file, selection, options.encoding, options.sheet)
    warn(reading_notes(table))
    return table


def chosen_columns(options: argparse.Namespace, *others: str | None) -> pd.DataFrame:
    """The table, cut to `--columns`, the columns that describe its rows, and these others."""
    markers = [options.group, options.counts, *(marker for _, marker in options.interventions)]
    selection = Selection(
        names=options.columns or None,
        extras=[*markers, *others],
        asker="--columns",
        too_wide="select the variables of interest with --columns",
    )
    return load_table(options, selection)


def column_declarations(options: argparse.Namespace) -> dict[str, Any]:
    """What the user says about the columns and rows."""
    interventions = dict(options.interventions)
    if len(interventions) < len(options.interventions):
        raise ValueError("--interventions names a column twice; mark all its rows in one column")
    return {
        "group": options.group,
        "interventions": interventions,
        "categorical": options.categorical,
        "counts": options.counts,
    }


def declarations(options: argparse.Namespace) -> dict[str, Any]:
    """Those, and the prior knowledge that guides a search."""
    return column_declarations(options) | {
        "required": options.require,
        "forbidden": options.forbid,
        "tiers": options.tier,
        "exogenous": options.exogenous,
        "outcomes": options.outcomes,
    }
