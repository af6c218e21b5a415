"""CPU time per proposal, memory and time to the first sample, beside BEAST 2 in the same run.

    python benchmarks/tutorials.py TUTORIALS HCV

TUTORIALS is the `tutorials` folder of revbayes/revbayes.github.io, and HCV is `hcv.nexus` from
Taming the BEAST's skyline tutorial.
"""

import argparse
import shutil
import statistics
import tempfile
from functools import partial
from pathlib import Path

import beast
from measure import measure
from runs import Revpy, Speed, speed_of

from revpy.io.alignments import read_alignment

GMRF = "mcmc_isochronous_GMRF.Rev"

# Each tutorial's iterations here, and RevBayes 1.4.0's microseconds per proposal on a machine where
# BEAST 2.7.3 with BEAGLE took RECORDED_BEAST for a step of the HCV skyline.
TUTORIALS = {
    GMRF: (5000, 415.0),
    "mcmc_heterochronous_Constant.Rev": (50, 36_000.0),
    "mcmc_isochronous_GMRF_maptreebased.Rev": (100_000, 4.7),
    "mcmc_isochronous_GMRF_maptreebased_100.Rev": (5000, 28.0),
}
RECORDED_BEAST = 55.0


def beast_speed(folder: Path, alignment: Path) -> Speed:
    """Wall time, as recorded, so that the threads of Java's compiler do not count against it."""
    costs = []
    for steps in (50_000, 300_000):
        beast.write_skyline(folder / "hcv.xml", read_alignment(alignment), 7.9e-4, steps, 3000)
        costs.append(measure(beast.command(folder / "hcv.xml", 1), folder))
    return Speed(1e6 * (costs[1].wall - costs[0].wall) / 250_000, costs[0].wall, costs[1])


def print_row(name: str, speed: Speed, ratio: str = "") -> None:
    cost = speed.cost
    print(
        f"| {name} | {speed.microseconds:.3g} | {cost.wall:.0f} | {cost.megabytes:.0f} | {ratio} |"
    )


def print_speeds(revpy: Revpy, folder: Path, hcv: Path) -> None:
    # The fixed-tree tutorials summarise this one's trees.
    revpy.tutorial("mcmc_isochronous_Constant.Rev", 1000)
    print("| analysis | µs per proposal | wall s | MB | ratio |\n|---|---|---|---|---|")
    peer = beast_speed(folder, hcv) if beast.installed() else None
    if peer:
        print_row("HCV skyline, BEAST 2", peer)
    ours = speed_of(partial(revpy.hcv, hcv, burn_in=500), 3000)
    ratio = f"{peer.microseconds / ours.microseconds:.1f} × BEAST 2" if peer else ""
    print_row("HCV skyline", ours, ratio)
    for name, (iterations, recorded) in TUTORIALS.items():
        ours = speed_of(partial(revpy.tutorial, name), iterations)
        if peer:
            scaled = recorded * peer.microseconds / RECORDED_BEAST
            ratio = f"{scaled / ours.microseconds:.0f} × RevBayes, scaled"
        print_row(name, ours, ratio)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tutorials", type=Path)
    parser.add_argument("hcv", type=Path)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(arguments.tutorials / "coalescent", Path(scratch, "run")))
        fresh, revpy = Revpy(folder, own_cache=True), Revpy(folder)
        print(f"start, cold cache: {fresh.tutorial(GMRF, 0, 2).wall:.1f} s")
        warm = statistics.median(fresh.tutorial(GMRF, 0, 2).wall for _ in range(5))
        print(f"start, warm cache: {warm:.1f} s")
        one, two = (fresh.tutorial(GMRF, 3000, replicates).wall for replicates in (1, 2))
        print(f"two replicates take {two / one:.2f} times as long as one")
        print_speeds(revpy, folder, arguments.hcv.resolve())


if __name__ == "__main__":
    main()
