"""How long a new process takes to answer, in bare starts.

A bare start imports jax and pandas and runs one trivial `jit`. The cache folder is a temporary one,
which needs a system that follows XDG_CACHE_HOME, such as Linux.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks import harness
from qpejax.cli import demos

BARE_START = "import jax, pandas; jax.jit(lambda x: x + 1)(1.0).block_until_ready()"
TWELVE_TABLES = """
import warnings, qpejax
warnings.simplefilter("ignore")
for name in qpejax.datasets.TABLE_SETS:
    table = qpejax.datasets.load_table(name).table
    qpejax.discover(table.sample(min(len(table), 4000), random_state=0))
"""
CALLS = """
import time, jax, numpy as np, qpejax
data = np.random.default_rng(0).normal(size=(1000, 10))
for column in range(1, 10):
    data[:, column] += 2 * np.tanh(data[:, column // 2])
key, function = jax.random.key(0), qpejax.{name}
for rows in {rows}:
    table, start = data[:rows], time.perf_counter()
    jax.block_until_ready(function({arguments})).check()
    print(time.perf_counter() - start)
"""
PAIR = "key, table[:, 0], table[:, 1]"
COMMAND = "import sys, qpejax.cli; sys.exit(qpejax.cli.main(sys.argv[1:]))"
# Each turns off one mechanism of `qpejax.core`, to show what it saves.
FULL_EFFORT = "from qpejax.core import compile; compile._known = lambda *_: False\n"
NO_PADDING = "from qpejax.core import padding; padding._ROW_SIZES = (900, 1000)\n"
NO_EXPORTS = "from qpejax.cli import exports; exports.Exports.__call__ = lambda *_: None\n"


class Case(NamedTuple):
    name: str
    arguments: list[str]
    cached: bool = True  # Whether it finds what the cases before it compiled.
    status: int = 0
    parts: tuple[str | None, ...] = ()  # Names for the times that it prints. None is left out.


def command(name, line, folder, change="", **options):
    start = ["-c", change + COMMAND] if change else ["-m", "qpejax"]
    return Case(name, [*start, *(word.format(folder) for word in line.split())], **options)


def calls(name, arguments, first, then=None, change=""):
    """An array function on 1,000 rows, and perhaps then on 900. Imports are not timed."""
    script = CALLS.format(name=name, arguments=arguments, rows=[1000, 900] if then else [1000])
    parts = (first, then) if then else (first,)
    return Case(then or first, ["-c", change + script], parts=parts)


def mechanisms(folder):
    """The same cases with one mechanism turned off."""
    first = "`causal_graph`, first call, "
    yield calls("causal_graph", "table", first + "at XLA's full effort", change=FULL_EFFORT)
    yield calls(
        "causal_graph", "table", None, "`causal_graph`, then 900 rows, unpadded", NO_PADDING
    )
    yield calls(
        "direction", PAIR, "`direction`, first call, at XLA's full effort", None, FULL_EFFORT
    )
    for name, file in (("first run", "first"), ("then 930 × 7", "second")):
        line, label = f"discover {{}}/{file}.csv", f"`discover`, {name}, without `jax.export`"
        yield command(label, line, folder, NO_EXPORTS, cached=file == "second")


def cases(folder, quick):
    yield command("`--help`", "--help", folder)
    yield command("a usage error", "discover --alpha", folder, status=2)
    yield command("a missing file", "discover {}/absent.csv", folder, status=1)
    if quick:
        return
    yield command("`discover`, 1,000 × 6, first run", "discover {}/first.csv", folder, cached=False)
    yield command("`discover`, then 930 × 7", "discover {}/second.csv", folder)
    yield command("`discover`, then 20 resamples", "discover {}/first.csv --resamples 20", folder)
    for name, pair in (("direction", "sun pests"), ("what-if", "rain harvest")):
        first, later = (f"{name} {{}}/{file}.csv {pair}" for file in ("first", "second"))
        yield command(f"`{name}`, first run", first, folder, cached=False)
        yield command(f"`{name}`, then 930 rows", later, folder)
    yield Case("`discover` in Python, twelve real tables", ["-c", TWELVE_TABLES])
    for name, arguments in (("causal_graph", "table"), ("direction", PAIR), ("qpe_f", PAIR)):
        size = "1,000 × 10" if name == "causal_graph" else "1,000 rows"
        yield calls(name, arguments, f"`{name}`, first call on {size}", f"`{name}`, then 900 rows")
    yield from mechanisms(folder)


def seconds(case, cache):
    environment = os.environ | {"XDG_CACHE_HOME": str(cache), "QPEJAX_NO_CACHE": ""}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *case.arguments], env=environment, capture_output=True)
    if done.returncode != case.status:
        raise RuntimeError(f"{case.name} ended with {done.returncode}: {done.stderr.decode()}")
    if case.parts:
        printed = zip(case.parts, done.stdout.split(), strict=True)
        return {name: float(taken) for name, taken in printed if name}
    return {case.name: time.perf_counter() - start}


def main():
    arguments = harness.parser(__doc__).parse_args()
    results = harness.Results("first_answer", arguments)
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(demos.farm(0)).to_csv(Path(folder, "first.csv"), index=False)
        second = pd.DataFrame(demos.farm(1)).assign(wind=np.random.default_rng(2).normal(size=1000))
        second.head(930).to_csv(Path(folder, "second.csv"), index=False)
        bare_start, cache = Case("a bare start", ["-c", BARE_START]), folder
        bare_starts, times = [], {}
        for case in harness.progress(list(cases(folder, arguments.quick)), "cases"):
            cache = cache if case.cached else tempfile.mkdtemp(dir=folder)
            # A machine's speed drifts, so the yardstick is taken all through the run.
            bare_starts += seconds(bare_start, cache).values()
            times |= seconds(case, cache)
    bare = statistics.median(bare_starts)
    for name, taken in {bare_start.name: bare, **times}.items():
        results.add(case=name, seconds=taken, bare_starts=taken / bare)
    results.show()


if __name__ == "__main__":
    main()
