"""Time and peak memory of `revpy tree` on 10,000 trees of 200 dated tips, with no burn-in.

    python benchmarks/tree_summaries.py

The trees are written as RevBayes logs them. Like a posterior, the first sample varies around one
tree. The second is the worst case: independent trees, with hardly a clade in common.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from revpy.io.newick import format_newick
from revpy.phylo.taxa import Taxon
from revpy.phylo.tree import TreeBuilder

TREES, TIPS = 10_000, 200
MOST_SECONDS, MOST_MEGABYTES = 20, 500


def write_sample(path: Path, disorder: float) -> None:
    """Each tree joins neighbours in a row of tips, which noise of size `disorder` shuffles."""
    rng = np.random.default_rng(1)
    taxa = [Taxon(f"sample_{i}", age, age) for i, age in enumerate(rng.uniform(0, 5, TIPS))]
    usual = rng.exponential(10, TIPS - 1)
    with path.open("w") as file:
        file.write("Iteration\tPosterior\tLikelihood\tPrior\tpsi\n")
        for iteration in range(TREES):
            row = np.argsort(np.arange(TIPS) + rng.normal(0, disorder, TIPS)).tolist()
            ages = 5 + usual * rng.lognormal(0, 0.3, TIPS - 1)
            builder, gaps = TreeBuilder(taxa), list(range(TIPS - 1))
            for gap in np.argsort(ages).tolist():
                i = gaps.index(gap)
                row[i : i + 2] = [builder.join(row[i], row[i + 1], ages[gap])]
                del gaps[i]
            file.write(f"{iteration}\t0\t0\t0\t{format_newick(builder.tree())}\n")


def measure(trees: Path, method: str) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds and megabytes."""
    command = [sys.executable, "-m", "revpy", "tree", trees, "--burnin", "0", "--method", method]
    start = time.monotonic()
    process = subprocess.Popen(
        [*command, "--nexus", trees.with_suffix(".nex")], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("revpy tree failed")
    megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return time.monotonic() - start, usage.ru_utime + usage.ru_stime, megabytes


def main() -> int:
    within = True
    with tempfile.TemporaryDirectory() as folder:
        trees = Path(folder, "sample.trees")
        for name, disorder, methods in [
            ("posterior-like", 0.5, ["mcc", "map", "consensus"]),
            ("independent", 1e4, ["mcc"]),
        ]:
            write_sample(trees, disorder)
            for method in methods:
                wall, cpu, megabytes = measure(trees, method)
                within &= wall < MOST_SECONDS and megabytes < MOST_MEGABYTES
                print(
                    f"{name} ({trees.stat().st_size / 1e6:.0f} MB), {method}: "
                    f"{wall:.1f} s ({cpu:.1f} s of CPU), {megabytes:.0f} MB",
                    flush=True,
                )
    return 0 if within else 1


if __name__ == "__main__":
    sys.exit(main())
