"""QPE-f and `direction` against the published recipe in PyTorch, and their growth with n."""

import json
import subprocess
import sys
from functools import partial
from pathlib import Path

import jax
import numpy as np

import qpejax
from benchmarks import harness
from qpejax.flows import MonotoneNetwork

KEY = jax.random.key(0)
TIMED_STEPS = 20


def pair(rows):
    x, noise = np.random.default_rng(0).normal(size=(2, rows)).astype(np.float32)
    return x, np.sin(2 * x) + 0.3 * noise


def torch_seconds(python):
    script = Path(__file__).with_name("torch_baseline.py")
    run = subprocess.run([python, script, str(TIMED_STEPS)], capture_output=True, text=True)
    if run.returncode:
        sys.exit(f"The baseline needs `pip install '.[torch-baseline]'`:\n{run.stderr[-300:]}")
    return json.loads(run.stdout)


def main():
    parser = harness.parser(__doc__)
    parser.add_argument(
        "--torch-python", default=sys.executable, help="a Python with torch and zuko"
    )
    arguments = parser.parse_args()
    results = harness.Results("flow_speed", arguments)
    default, pooled = partial(qpejax.qpe_f, KEY), partial(qpejax.direction, KEY)
    if arguments.quick:  # No PyTorch, and so no ratio.
        baseline, cases = {}, [("qpe_f", default, 100, None)]
    else:
        baseline = torch_seconds(arguments.torch_python)
        equal = partial(default, preset="published", transform=MonotoneNetwork())
        cases = [
            ("qpe_f", default, 1000, "UMNN"),
            ("direction", pooled, 1000, "UMNN"),
            ("qpe_f published, MNN", equal, 1000, "MNN"),
            ("qpe_f", default, 100_000, None),
            ("direction", pooled, 100_000, None),
        ]
    for name, method, rows, against in harness.progress(cases, "timing"):
        seconds, compiling = harness.warm_and_cold(method, *pair(rows))
        row = {"method": name, "rows": rows, "seconds": seconds, "compile_seconds": compiling}
        if against:
            row |= {"baseline": against, "baseline_seconds": baseline[against]}
            row["ratio"] = baseline[against] / seconds
        results.add(**row)
    results.show()


if __name__ == "__main__":
    main()
