"""How time per proposal and memory grow with the number of dated tips, and of sites.

    python benchmarks/growth.py

Tree and sequences are simulated under a skyline of 20 intervals and GTR+Γ4, and the chain starts
from the true tree. Its moves are local ones: a node's age, and the narrow exchange.
"""

import tempfile
from functools import partial
from pathlib import Path

from runs import Revpy, speed_of

# Tips, sites and iterations of 100 proposals.
SIZES = [(100, 1000, 4000), (1000, 1000, 2000), (10_000, 1000, 500), (173, 165_000, 100)]
MODEL = """
tips = args[1]
for (i in 1:tips) taxa[i] <- taxon("t" + i, age=20 * (i - 1) / tips)
psi ~ dnCoalescentSkyline(rep(20, 20), times=seq(2, 38, 2), method="specified", taxa=taxa)
Q <- fnGTR(simplex(1, 5, 1, 1, 6, 1), simplex(3, 2, 2, 3))
seq ~ dnPhyloCTMC(psi, Q, branchRates=0.0005, siteRates=fnDiscretizeGamma(0.5, 0.5, 4),
    nSites=args[2])
seq.clamp(seq)
root_age := psi.rootAge()
moves = [mvNodeTimeSlideUniform(psi, weight=50), mvNarrow(psi, weight=50)]
mcmc(model(psi), [mnFile(root_age, filename="growth.log", printgen=100)], moves).run(args[3])
"""


def main() -> None:
    print("| tips | sites | µs per proposal | start, s | MB |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for tips, sites, iterations in SIZES:
            run = partial(Revpy(Path(folder)).run, MODEL, tips, sites)
            speed = speed_of(run, iterations)
            print(
                f"| {tips:,} | {sites:,} | {speed.microseconds:.0f} | {speed.start:.1f} "
                f"| {speed.cost.megabytes:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
