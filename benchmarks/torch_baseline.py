"""The published QPE-f recipe in PyTorch and zuko, timed over a few steps.

Run by `benchmarks.flow_speed` in its own process. It prints, as JSON, the seconds that one pair
would take: two directions, each with 1,000 steps of the flow and 1,000 of the basis test.
"""

import json
import statistics
import sys
import time

import torch
import zuko

ROWS, STEPS, DIRECTIONS = 1000, 1000, 2
CONDITIONER = {"hidden_features": (100, 100), "activation": torch.nn.SiLU}
FLOWS = {"MNN": zuko.flows.NAF, "UMNN": zuko.flows.UNAF}


def seconds_a_step(module, loss, timed_steps):
    optimizer = torch.optim.Adam(module.parameters(), lr=0.01, weight_decay=1e-3)
    durations = []
    for _ in range(3 + timed_steps):
        start = time.perf_counter()
        optimizer.zero_grad()
        loss().backward()
        optimizer.step()
        durations.append(time.perf_counter() - start)
    return statistics.median(durations[3:])


def seconds_a_pair(name, timed_steps):
    torch.manual_seed(0)
    x = torch.randn(ROWS, 1)
    y = torch.sin(2 * x) + 0.3 * torch.randn(ROWS, 1)
    inner = {"hidden_features": (100, 100)}
    flow = FLOWS[name](1, 1, transforms=1, signal=16, network=inner, **CONDITIONER)
    test = zuko.nn.MLP(1, 2, **CONDITIONER)
    basis, effect = torch.cat([torch.ones_like(y), y], 1), torch.cos(2 * x[:, 0])
    fitting = seconds_a_step(flow, lambda: -flow(x).log_prob(y).mean(), timed_steps)
    testing = seconds_a_step(
        test, lambda: ((test(x) * basis).sum(1) - effect).square().mean(), timed_steps
    )
    return DIRECTIONS * STEPS * (fitting + testing)


if __name__ == "__main__":
    print(json.dumps({name: seconds_a_pair(name, int(sys.argv[1])) for name in FLOWS}))
