"""Compile every public array function for a TPU v5e, with the real compiler and no chip.

It reports the compiler's estimate of cycles, also for wide batches of the paper's estimators.
It needs Linux and `pip install ".[tpu-compiler]"`. Nothing is run. libtpu asks a cloud's metadata
server about its machine, so this script starts itself again in a namespace that has no network.
"""

import importlib.util
import os
import shutil
import subprocess
import sys

OUTER_NETWORK = "QPEJAX_OUTER_NETWORK"
ENVIRONMENT = {
    "JAX_PLATFORMS": "cpu",
    "JAX_ENABLE_COMPILATION_CACHE": "false",
    "TPU_ACCELERATOR_TYPE": "v5litepod-4",
    "TPU_LOG_DIR": "disabled",
    "TPU_SKIP_MDS_QUERY": "1",
    "TPU_WORKER_HOSTNAMES": "localhost",
    "TPU_WORKER_ID": "0",
}


def network():
    return os.readlink("/proc/self/ns/net")


def isolating_command():
    """The first way to leave the network that works here, or None. The second needs no root."""
    for command in (["unshare", "-n"], ["unshare", "-rn"]) if shutil.which("unshare") else ():
        if subprocess.run([*command, "true"], capture_output=True).returncode == 0:
            return command
    return None


def main():
    if OUTER_NETWORK in os.environ and os.environ[OUTER_NETWORK] != network():
        # Only here, since importing JAX looks for libtpu.
        from benchmarks.tpu_programs import compile_all

        return compile_all(__doc__)
    if importlib.util.find_spec("libtpu") is None:
        return 'The TPU compiler is missing: pip install ".[tpu-compiler]"'
    command = isolating_command()
    if command is None:
        print("Nothing was compiled: neither `unshare -n` nor `unshare -rn` works here, and libtpu")
        print("is not loaded where it could reach the network.")
        return 0 if "--quick" in sys.argv else 1
    again = [*command, sys.executable, "-m", "benchmarks.tpu", *sys.argv[1:]]
    environment = os.environ | ENVIRONMENT | {OUTER_NETWORK: network()}
    return subprocess.run(again, env=environment).returncode


if __name__ == "__main__":
    sys.exit(main())
