"""How time per proposal and memory grow with the number of dated tips, and of sites.

    python benchmarks/growth.py

Tree and sequences are simulated under a skyline of 20 intervals and GTR+Γ4, and the chain starts
from the true tree. Its moves are local ones: a node's age, and the narrow exchange. The last column
has a birth-death skyline of 10 intervals as the prior instead.
"""

import tempfile
from functools import partial
from pathlib import Path

from runs import Revpy, speed_of

# Tips, sites and iterations of 100 proposals.
SIZES = [(100, 1000, 2000), (1000, 1000, 1000), (10_000, 1000, 1000), (173, 165_000, 100)]
COALESCENT = "dnCoalescentSkyline(rep(20, 20), times=seq(2, 38, 2), taxa=taxa)"
BIRTH_DEATH = "dnBDSky(tree.rootAge() + 1, R=rep(1.5, 10), delta=0.3, s=0.1, rho=0.01, taxa=taxa)"
MODEL = f"""
tips = args[1]
for (i in 1:tips) taxa[i] <- taxon("t" + i, age=20 * (i - 1) / tips)
tree = r{COALESCENT[2:].replace("(", "(1, ", 1)}[1]
psi ~ PRIOR
psi.setValue(tree)
Q <- fnGTR(simplex(1, 5, 1, 1, 6, 1), simplex(3, 2, 2, 3))
seq ~ dnPhyloCTMC(psi, Q, branchRates=0.0005, siteRates=fnDiscretizeGamma(0.5, 0.5, 4),
    nSites=args[2])
seq.clamp(seq)
root_age := psi.rootAge()
moves = [mvNodeTimeSlideUniform(psi, weight=50), mvNarrow(psi, weight=50)]
mcmc(model(psi), [mnFile(root_age, filename="growth.log", printgen=100)], moves).run(args[3])
"""


def main() -> None:
    print("| tips | sites | µs per proposal | start, s | MB | µs, birth-death |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for tips, sites, iterations in SIZES:
            coalescent, birth_death = (
                speed_of(
                    partial(Revpy(Path(folder)).run, MODEL.replace("PRIOR", prior), tips, sites),
                    iterations,
                )
                for prior in (COALESCENT, BIRTH_DEATH)
            )
            print(
                f"| {tips:,} | {sites:,} | {coalescent.microseconds:.0f} | {coalescent.start:.1f} "
                f"| {coalescent.cost.megabytes:.0f} | {birth_death.microseconds:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
