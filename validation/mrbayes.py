"""Split frequencies from revpy and from MrBayes, under GTR+Γ4 and the same priors.

    python validation/mrbayes.py ALIGNMENT

It needs `mb` on the path (Debian's `mrbayes`) and DendroPy, which counts the splits of both. It
fails if the average standard deviation of split frequencies is above 0.01, or if the two runs of
either program differ by twice that, since any agreement would then be luck.

Branch lengths are exponential with the rate 20. With `--rate 10`, the primates' cytochrome b has
two modes, at tree lengths near 6 and 9, and MrBayes needs far longer runs to weigh them.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import dendropy
import numpy as np

LIMIT = 0.01
LEAST_FREQUENCY = 0.1  # as in MrBayes, a split counts if either sample has it this often
SAMPLES = 2000  # in each of two runs
BURN_IN = 0.1

REV = """
data = readDiscreteCharacterData(args[1])
writeNexus("data.nex", data)
psi ~ dnUniformTopologyBranchLength(data.taxa(), branchLengthDistribution=dnExponential({rate}))
er ~ dnDirichlet(rep(1, 6))
pi ~ dnDirichlet(rep(1, 4))
alpha ~ dnExponential(1)
TL := psi.treeLength()
seq ~ dnPhyloCTMC(psi, fnGTR(er, pi), siteRates=fnDiscretizeGamma(alpha, alpha, 4))
seq.clamp(data)
mymodel = model(psi)
monitors = [mnModel("revpy.log", {every}), mnFile(psi, filename="revpy.trees", printgen={every})]
chain = mcmc(mymodel, monitors, autoMoves(mymodel), nruns=2)
chain.burnin(1000, tuningInterval=50)
chain.run({length})
"""

MRBAYES = """#NEXUS
begin mrbayes;
    set autoclose=yes nowarnings=yes quitonerror=yes seed={seed} swapseed={seed};
    set usebeagle=yes beagledevice=cpu beagleprecision=double beaglesse=yes beaglethreads=no;
    execute data.nex;
    lset nst=6 rates=gamma ngammacat=4;
    prset topologypr=uniform brlenspr=unconstrained:exponential({rate}) shapepr=exponential(1)
        revmatpr=dirichlet(1,1,1,1,1,1) statefreqpr=dirichlet(1,1,1,1);
    mcmc ngen={length} samplefreq={every} printfreq={length} nruns=2 nchains=1 mcmcdiagn=no
        checkpoint=no filename=mrbayes;
end;
"""


def timed(command: list[str], folder: Path) -> float:
    """The seconds that it took."""
    start = time.perf_counter()
    done = subprocess.run(
        command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"{command[0]} failed:\n{(done.stdout + done.stderr)[-2000:]}")
    return time.perf_counter() - start


def table(path: Path) -> dict[str, tuple[str, ...]]:
    """The columns of a log, after the burn-in."""
    lines = [line for line in path.read_text().splitlines() if not line.startswith("[")]
    header, *rows = [line.split("\t") for line in lines]
    return dict(zip(header, zip(*rows[int(BURN_IN * len(rows)) :], strict=True), strict=True))


def split_frequencies(trees: list[dendropy.Tree]) -> Counter[int]:
    counts = Counter(
        split.split_bitmask
        for tree in trees
        for split in tree.encode_bipartitions()
        if not split.is_trivial()
    )
    return Counter({split: count / len(trees) for split, count in counts.items()})


def deviations(a: Counter[int], b: Counter[int]) -> list[float]:
    common = [split for split in a | b if max(a[split], b[split]) >= LEAST_FREQUENCY]
    return [float(np.std([a[split], b[split]], ddof=1)) for split in common]


Run = tuple[Counter[int], dict[str, tuple[str, ...]]]


def revpy_run(folder: Path, run: int, reading: dict[str, object]) -> Run:
    text = "\n".join(table(folder / f"revpy_run_{run}.trees")["psi"])
    trees = dendropy.TreeList.get(data=text, schema="newick", **reading)
    return split_frequencies(list(trees)), table(folder / f"revpy_run_{run}.log")


def mrbayes_run(folder: Path, run: int, reading: dict[str, object]) -> Run:
    trees = list(
        dendropy.TreeList.get(path=folder / f"mrbayes.run{run}.t", schema="nexus", **reading)
    )
    kept = trees[int(BURN_IN * len(trees)) :]
    return split_frequencies(kept), table(folder / f"mrbayes.run{run}.p")


def pooled(name: str, runs: list[Run]) -> tuple[Counter[int], float]:
    """The split frequencies of both runs together, and how far the two differ."""
    (first, _), (second, _) = runs
    length, alpha = (
        np.mean([float(cell) for _, log in runs for cell in log[key]]) for key in ("TL", "alpha")
    )
    own = float(np.mean(deviations(first, second)))
    print(f"{name}: mean tree length {length:.3f}, mean alpha {alpha:.4f}, {own:.4f} between runs")
    return Counter({split: total / 2 for split, total in (first + second).items()}), own


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("alignment", type=Path)
    parser.add_argument("--iterations", type=int, default=10_000, help="in each run of revpy")
    parser.add_argument("--generations", type=int, default=300_000, help="and of MrBayes")
    parser.add_argument("--rate", type=float, default=20.0, help="of the prior on branch lengths")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="for the files of both")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if not shutil.which("mb"):
        sys.exit("MrBayes is not installed: there is no mb on the path")

    def script(template: str, length: int) -> str:
        every = max(length // SAMPLES, 1)
        return template.format(length=length, every=every, rate=options.rate, seed=options.seed)

    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "run.Rev").write_text(script(REV, options.iterations))
        (folder / "run.nex").write_text(script(MRBAYES, options.generations))
        revpy = [sys.executable, "-m", "revpy", "-s", str(options.seed), "run.Rev"]
        seconds = timed([*revpy, str(options.alignment.resolve())], folder)
        print(f"revpy: 2 runs of {options.iterations:,} iterations in {seconds:.0f} s")
        seconds = timed(["mb", "run.nex"], folder)
        print(f"MrBayes: 2 runs of {options.generations:,} generations in {seconds:.0f} s")

        reading = {
            "taxon_namespace": dendropy.TaxonNamespace(),
            "rooting": "force-unrooted",
            "preserve_underscores": True,
        }
        ours, within_ours = pooled("revpy", [revpy_run(folder, run, reading) for run in (1, 2)])
        theirs, within_theirs = pooled(
            "MrBayes", [mrbayes_run(folder, run, reading) for run in (1, 2)]
        )

    between = deviations(ours, theirs)
    print(
        f"Average standard deviation of split frequencies: {np.mean(between):.4f} "
        f"({len(between)} splits, the largest {max(between):.4f})"
    )
    if max(within_ours, within_theirs) > 2 * LIMIT:
        sys.exit("The runs of one program disagree with each other, so they must be longer")
    sys.exit(0 if np.mean(between) <= LIMIT else f"It is above {LIMIT}")


if __name__ == "__main__":
    main()
