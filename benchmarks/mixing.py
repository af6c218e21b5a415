"""The least ESS per CPU second, over root age, tree length and the skyline's values."""

import argparse
import statistics
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from measure import Cost

from revpy.api import read_trace
from revpy.results.convergence import effective_size

HEADER = (
    "| sampler | µs per proposal | wall s | MB | least ESS | ESS per CPU s |\n"
    "|---|---|---|---|---|---|"
)


@dataclass(frozen=True)
class Run:
    cost: Cost  # with the start and the burn-in
    proposals: int
    ess: float

    @property
    def rate(self) -> float:
        return self.ess / self.cost.cpu


# Of a seed, and about how many proposals to make.
Sampler = Callable[[int, int], Run]


def least_ess(log: Path, *prefixes: str) -> float:
    """On the log scale, where a size's long tail does not hide how it mixes."""
    trace = read_trace([log])
    return min(effective_size(np.log(trace[n])) for n in trace.names if n.startswith(prefixes))


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--ess", type=float, default=200, help="a run is lengthened to reach this")
    parser.add_argument("--proposals", type=float, default=1e6, help="the first run's length")


def median_rate(name: str, sampler: Sampler, options: argparse.Namespace) -> float:
    """Print a row for each seed."""
    rates, length = [], int(options.proposals)
    for seed in range(1, options.seeds + 1):
        run = sampler(seed, length)
        while run.ess < options.ess:
            length = int(length * min(4.0, 1.3 * options.ess / run.ess))
            run = sampler(seed, length)
        rates.append(run.rate)
        cost = run.cost
        print(
            f"| {name}, seed {seed} | {1e6 * cost.cpu / run.proposals:.3g} | {cost.wall:.0f} "
            f"| {cost.megabytes:.0f} | {run.ess:.0f} | {run.rate:.3g} |",
            flush=True,
        )
    return statistics.median(rates)


def compare(samplers: dict[str, Sampler], options: argparse.Namespace) -> None:
    """Print the table, and how far ahead the last sampler is."""
    print(HEADER)
    rates = {name: median_rate(name, sampler, options) for name, sampler in samplers.items()}
    *others, ours = rates
    for name in others:
        print(f"{ours}: {rates[ours] / rates[name]:.1f} × the median ESS per CPU s of {name}")
