"""CPU time per proposal, and time to the first sample, beside BEAST 2 in the same run.

    python benchmarks/speed.py TUTORIALS HCV

TUTORIALS is the `tutorials` folder of revbayes/revbayes.github.io, and HCV is `hcv.nexus` from
Taming the BEAST's skyline tutorial.
"""

import argparse
import os
import re
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import beast

from revpy.io.alignments import read_alignment

# Microseconds per proposal on one machine: RevBayes 1.4.0 on the GMRF script, and BEAST 2.7.3 with
# BEAGLE on the HCV skyline. RevBayes' time here is scaled from these by BEAST's.
RECORDED_REVBAYES, RECORDED_BEAST = 415.0, 55.0
REVPY = [sys.executable, "-m", "revpy", "-s", "1"]


def timed(command: list[str], folder: Path, **environment: str) -> tuple[float, float, str]:
    """CPU seconds, wall seconds and output."""
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.monotonic()
    done = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=True,
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return sum(after[:2]) - sum(before[:2]), time.monotonic() - start, done.stdout


def gmrf(folder: Path, iterations: int, **environment: str) -> tuple[float, float, int]:
    """CPU seconds, wall seconds and proposals of the tutorial's script, run for so long."""
    script = (folder / "scripts/mcmc_isochronous_GMRF.Rev").read_text()
    script = re.sub(r"(NUM_MCMC_ITERATIONS *=) *\d+", rf"\1 {iterations}", script)
    (folder / "timed.Rev").write_text(script)
    cpu, wall, out = timed([*REVPY, "timed.Rev"], folder, **environment)
    phases = re.findall(r"(\d+) iterations of (\d+) proposals .* in (\d+) replicates", out)
    return cpu, wall, sum(int(a) * int(b) * int(c) for a, b, c in phases)


def beast_step(folder: Path, alignment: Path) -> float:
    """Wall microseconds per step, from the difference of two runs, which leaves out the warm-up."""
    seconds = []
    for steps in (50_000, 300_000):
        beast.write_skyline(folder / "hcv.xml", read_alignment(alignment), 7.9e-4, steps, 3000)
        seconds.append(timed(beast.command(folder / "hcv.xml", 1), folder)[1])
    return 1e6 * (seconds[1] - seconds[0]) / 250_000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tutorials", type=Path)
    parser.add_argument("hcv", type=Path)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(arguments.tutorials / "coalescent", Path(scratch, "run")))
        cache = {"REVPY_CACHE": f"{scratch}/cache"}
        print(f"start, cold cache: {gmrf(folder, 0, **cache)[1]:.1f} s")
        starts = [gmrf(folder, 0, **cache) for _ in range(5)]
        print(f"start, warm cache: {statistics.median(wall for _, wall, _ in starts):.1f} s")
        cpu, wall, proposals = gmrf(folder, 10_000, **cache)
        ours = 1e6 * cpu / proposals
        print(f"GMRF script: {wall:.0f} s, {ours:.1f} µs of CPU per proposal, start included")
        if beast.installed():
            theirs = beast_step(folder, arguments.hcv)
            scaled = RECORDED_REVBAYES * theirs / RECORDED_BEAST
            print(f"BEAST 2, HCV skyline: {theirs:.0f} µs per step")
            print(
                f"RevBayes, scaled: {scaled:.0f} µs, so revpy is {scaled / ours:.0f} times as fast"
            )


if __name__ == "__main__":
    main()
