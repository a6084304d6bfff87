"""What needs a fresh interpreter: several processes, peak memory, and what an import loads."""

import json
import os
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest

from qpejax import qpe_k

pytestmark = pytest.mark.slow

WORKER = """
import functools, json, sys, warnings
import jax, numpy as np
from jax._src.lib import xla_client

address, rank = sys.argv[1], int(sys.argv[2])
# Gloo would otherwise listen on whatever address the host's name resolves to.
xla = xla_client._xla
xla.make_gloo_tcp_collectives = functools.partial(
    xla.make_gloo_tcp_collectives, hostname="127.0.0.1"
)
jax.config.update("jax_num_cpu_devices", 2)
jax.distributed.initialize(
    address, 2, rank, coordinator_bind_address=address, cluster_detection_method="deactivate"
)
import qpejax

x, noise = np.random.default_rng(0).normal(size=(2, 19, 128))
report = {
    "scores": qpejax.sweep(qpejax.qpe_k, x, x**2 + noise).score.tolist(),
    "ranks": qpejax.sweep(lambda _: rank, np.zeros(5)).tolist(),
    "rows": qpejax.sweep(lambda _, mask: mask.sum(), [np.ones(n) for n in (3, 900, 5)]).tolist(),
}
report["errors"] = []
for batch in np.zeros(3 + rank), np.array([1, 2**40]), [[1.0, 2.0], [1.0, "b"]][rank]:
    try:
        qpejax.sweep(lambda x: x, batch)
    except Exception as error:
        report["errors"].append(str(error))
with warnings.catch_warnings(record=True) as caught:
    same, nothing = qpejax.sweep(lambda x: (x, np.zeros(0)), np.arange(3))
    report["after errors"] = same.tolist(), nothing.shape, len(caught)
    qpejax.sweep(lambda x: x, np.roll(np.arange(4), rank))
report["warning"] = str(caught[-1].message)
masks, total = np.ones((200, 4), bool), lambda values, mask=True: values.sum(where=mask)
masks[197, 0] = rank
for call in (
    lambda: qpejax.sweep(total, np.ones((200, 4)), mask=masks),
    lambda: qpejax.bootstrap(jax.random.key(0), total, np.arange(4.0) + rank, resamples=3),
    lambda: qpejax.bootstrap(jax.random.key(0), total, np.arange(4.0), mask=np.arange(4) != rank),
    lambda: qpejax.bootstrap(jax.random.key(0), total, np.arange(4.0), resamples=3),
):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    report.setdefault("mixed", []).append(any("mixes" in str(each.message) for each in caught))
for _ in range(2):
    report["resumed"] = qpejax.sweep(total, np.eye(5).cumsum(0), checkpoint=sys.argv[3]).tolist()
print(json.dumps(report))
"""

# Each chunk is loaded, centred and run as for any size; two grid points just make that quick.
MEMORY = """
import functools, sys
import numpy as np, qpejax, qpejax.batching

assert not {"pandas", "matplotlib", "distrax"} & set(sys.modules)
x, y = (np.broadcast_to(row, (100_000, 1000)) for row in np.random.default_rng(0).random((2, 1000)))
quick = functools.partial(qpejax.qpe_k, grid_points=2, basis=qpejax.span.polynomial_basis(0))
assert qpejax.sweep(quick, x, y).check().score.shape == (100_000,)
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""

RESUMED = """
import functools, json, sys, time
import jax, numpy as np, qpejax

calls = []

def slowly(value):
    calls.append(time.sleep(float(sys.argv[2])))
    return value

def scaled(value, factor):
    return factor * jax.pure_callback(slowly, value, value)

found = qpejax.sweep(functools.partial(scaled, factor=3), np.arange(200), checkpoint=sys.argv[1])
print(json.dumps([len(calls), found.tolist()]))
"""


def start(script, *arguments):
    environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    return subprocess.Popen(
        [sys.executable, "-c", script, *map(str, arguments)],
        env=environment | {"JAX_PLATFORMS": "cpu"},
        stdout=subprocess.PIPE,
        text=True,
    )


def last_lines(*processes):
    try:
        outputs = [process.communicate(timeout=400)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0] * len(processes)
    return [output.splitlines()[-1] for output in outputs]


@pytest.mark.skipif(sys.platform == "win32", reason="jaxlib has no CPU collectives on Windows")
def test_two_processes_share_the_work_and_both_get_all_of_it(pairs, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    workers = [start(WORKER, address, rank, tmp_path) for rank in (0, 1)]
    first, second = map(json.loads, last_lines(*workers))
    errors = first.pop("errors"), second.pop("errors")
    assert first == second
    expected = [qpe_k(x, y).score for x, y in zip(*pairs, strict=True)]
    np.testing.assert_allclose(first["scores"], expected, atol=1e-4)
    assert first["ranks"] == [0, 1, 0, 1, 0]
    assert first["rows"] == [3, 900, 5]
    causes = (
        ["sizes are [3, 4]", "failed in process 1", "failed in process 1"],
        ["sizes are [3, 4]", "beyond int32", "real numbers"],
    )
    for messages, wanted in zip(errors, causes, strict=True):
        assert all(cause in message for cause, message in zip(wanted, messages, strict=True))
    assert first["after errors"] == [[0, 1, 2], [3, 0], 0]
    assert "differ in values or order" in first["warning"]
    assert first["mixed"] == [True, True, True, False]
    assert first["resumed"] == [1, 2, 3, 4, 5]


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_sweep_goes_on_in_another_process(tmp_path):
    first = start(RESUMED, tmp_path, 0.05)
    while first.poll() is None and not list(tmp_path.glob("*.npz")):
        time.sleep(0.01)
    first.kill()
    assert first.wait() == -signal.SIGKILL
    kept = sum(len(np.load(path)["indices"]) for path in tmp_path.glob("*.npz"))
    assert 0 < kept < 200
    [line] = last_lines(start(RESUMED, tmp_path, 0))
    assert json.loads(line) == [200 - kept, list(range(0, 600, 3))]


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_a_hundred_thousand_pairs_need_under_a_gigabyte():
    # The inputs are views of one row, so the whole peak is beyond them. A copy would be 1.6 GB.
    [kilobytes] = last_lines(start(MEMORY))
    assert int(kilobytes) < 1e6
