"""What every benchmark shares: its command line, a progress bar, timing and a results file."""

import argparse
import csv
import os
import platform
import tempfile
import time
import warnings
from pathlib import Path

import jax
import pandas as pd
from tqdm.auto import tqdm

RESULTS = Path(__file__).parent / "results"


def parser(description):
    """A command line with `--quick` and `--output`, to which a benchmark may add."""
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--quick", action="store_true", help="a tiny run that checks the script")
    options.add_argument("--output", type=Path, help="folder for results (benchmarks/results)")
    return options


def run_parts(description, parts, quick):
    """Run the parts that `--part` names: by default all, or with `--quick` that one alone."""
    by_name, options = {part.__name__: part for part in parts}, parser(description)
    options.add_argument("--part", choices=by_name, action="append", help="the default is all")
    arguments = options.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.part or ([quick.__name__] if arguments.quick else by_name):
        by_name[name](arguments)


def output_folder(arguments):
    """A quick run never replaces the results of a full one."""
    fallback = Path(tempfile.gettempdir()) / "qpejax-quick" if arguments.quick else RESULTS
    folder = arguments.output or fallback
    folder.mkdir(parents=True, exist_ok=True)
    return folder


class Results:
    """A CSV file that gains a row as each result comes, so an interrupted run loses nothing."""

    def __init__(self, name, arguments):
        self.path = output_folder(arguments) / f"{name}.csv"
        self.rows = []

    def add(self, **row):
        self.rows.append({key: _plain(value) for key, value in row.items()})
        columns = list(dict.fromkeys(key for each in self.rows for key in each))
        with self.path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, columns, lineterminator="\n")
            writer.writeheader()
            writer.writerows(self.rows)

    def frame(self):
        return pd.DataFrame(self.rows)

    def show(self, table=None):
        """Print a summary, by default all rows."""
        print((self.frame() if table is None else table).to_string(float_format="{:.3f}".format))
        print(f"{hardware()}\nWritten to {self.path}")


def _plain(value):
    value = value.item() if hasattr(value, "item") else value
    return float(f"{value:.5g}") if isinstance(value, float) else value


def stored(name):
    return pd.read_csv(RESULTS / f"{name}.csv")


def has_data():
    """Whether the public data are on disk. A quick run downloads nothing."""
    return bool(os.environ.get("QPEJAX_DATA"))


def progress(items, label):
    return tqdm(items, desc=label, disable=None, leave=False)


def timed(function, *arguments):
    """The result, and the seconds until it was ready."""
    start = time.perf_counter()
    result = jax.block_until_ready(function(*arguments))
    return result, time.perf_counter() - start


def warm_and_cold(function, *arguments, repeats=3):
    """Median seconds for a compiled call, and the extra seconds that the first call took."""
    first = timed(function, *arguments)[1]
    warm = sorted(timed(function, *arguments)[1] for _ in range(repeats))[repeats // 2]
    return warm, max(first - warm, 0.0)


def hardware():
    devices = jax.devices()
    return (
        f"{len(devices)} × {devices[0].device_kind}, {os.cpu_count()} {platform.machine()} cores, "
        f"jax {jax.__version__}"
    )
