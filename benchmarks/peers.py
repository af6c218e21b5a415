"""One Bayesian skyline in revpy and in each peer that is installed: BEAST 2, and RevBayes as `rb`.

    python benchmarks/peers.py [ALIGNMENT]

The model is that of scripts/hcv_skyline.Rev, so ALIGNMENT is best `hcv.nexus` from Taming the
BEAST's skyline tutorial. Without it, data of that size are simulated. At the default ESS the peers
take hours.
"""

import argparse
import shutil
import tempfile
from functools import partial
from pathlib import Path

import beast
import mixing
from measure import measure
from mixing import Run, least_ess
from runs import Revpy, proposals_of

from revpy.io.alignments import read_alignment

_ROWS = 5000
_WATCHED = ("root_age", "tree_length", "pop_size[")
_SIMULATION = """
for (i in 1:63) taxa[i] <- taxon("t" + i)
psi ~ dnCoalescentSkyline([8000, 900, 200], times=[50, 70], taxa=taxa)
Q <- fnGTR(simplex(1, 9, 1, 1, 12, 1), simplex(2, 3, 2, 2))
seq ~ dnPhyloCTMC(psi, Q, branchRates=7.9E-4, siteRates=fnDiscretizeGamma(0.4, 0.4, 4), nSites=411)
writeFasta("simulated.fasta", seq)
"""


def run_beast(folder: Path, alignment: Path, seed: int, length: int) -> Run:
    xml = folder / "skyline.xml"
    beast.write_skyline(xml, read_alignment(alignment), 7.9e-4, length, length // _ROWS)
    cost = measure(beast.command(xml, seed), folder)
    return Run(cost, length, least_ess(folder / "beast.log", "tree.", "sizes."))


def run_revbayes(folder: Path, alignment: Path, seed: int, length: int) -> Run:
    settings = f'seed({seed}); alignment = "{alignment}"; proposals = {length}\n'
    script = Path(__file__).with_name("skyline.Rev").read_text()
    (folder / "rb.Rev").write_text(f"{settings}every = {length // _ROWS}\n{script}")
    cost = measure(["rb", "rb.Rev"], folder)
    return Run(cost, length, least_ess(folder / "skyline.log", *_WATCHED))


def run_revpy(folder: Path, alignment: Path, seed: int, length: int) -> Run:
    revpy = Revpy(folder, seed)
    each = proposals_of(revpy.hcv(alignment, 1, burn_in=0))  # this also fills the kernel cache
    cost = revpy.hcv(alignment, length // each)
    return Run(cost, proposals_of(cost), least_ess(folder / "output/hcv_skyline.log", *_WATCHED))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("alignment", type=Path, nargs="?")
    mixing.add_options(parser)
    options = parser.parse_args()
    found = [
        ("BEAST 2", run_beast, beast.installed()),
        ("RevBayes", run_revbayes, shutil.which("rb")),
        ("revpy", run_revpy, True),
    ]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if not options.alignment:
            Revpy(folder).run(_SIMULATION)
        alignment = (options.alignment or folder / "simulated.fasta").resolve()
        samplers = {name: partial(run, folder, alignment) for name, run, there in found if there}
        mixing.compare(samplers, options)


if __name__ == "__main__":
    main()
