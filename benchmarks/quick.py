"""Run every benchmark in its quick mode, to check that it still works.

`benchmarks.tpu` is run apart, since no other may find libtpu installed.
"""

import subprocess
import sys

BENCHMARKS = [
    "accelerator",
    "assumption",
    "awkward",
    "bivariate",
    "checking",
    "designs",
    "direction_terms",
    "effects",
    "first_answer",
    "fit_confidence",
    "fit_direction",
    "flow_speed",
    "graph_accuracy",
    "graph_speed",
    "networks",
    "orderings",
    "orientation_terms",
    "peers",
    "published",
    "qpe_error",
    "report",
    "scale",
    "series",
    "speed",
    "throughput",
    "treatment",
    "tuning",
]

if __name__ == "__main__":
    for name in BENCHMARKS:
        print(f"\n# {name}", flush=True)
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}", "--quick"], check=True)
