"""The least ESS per CPU second, over root age, tree length and the skyline's values.

    python benchmarks/mixing.py hcv HCV           # autoMoves, and BEAST 2 if it is installed
    python benchmarks/mixing.py horses TUTORIALS  # autoMoves, and the dated GMRF's own moves

HCV and TUTORIALS are as in speed.py. A run is repeated at greater length until its least ESS is
enough, which takes hours. The time of the burn-in is included.
"""

import argparse
import shutil
import statistics
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import beast
import numpy as np
from measure import Cost, measure
from runs import Revpy

from revpy.api import read_trace
from revpy.io.alignments import read_alignment
from revpy.results.convergence import effective_size

# Of a seed and a length: the least ESS, and what it cost.
Analysis = Callable[[int, int], tuple[float, Cost]]


def least_ess(log: Path, *prefixes: str) -> float:
    """On the log scale, where a size's long tail does not hide how it mixes."""
    trace = read_trace([log])
    return min(effective_size(np.log(trace[n])) for n in trace.names if n.startswith(prefixes))


def hcv_beast(folder: Path, alignment: Path, seed: int, length: int) -> tuple[float, Cost]:
    beast.write_skyline(folder / "hcv.xml", read_alignment(alignment), 7.9e-4, 200 * length, 2000)
    cost = measure(beast.command(folder / "hcv.xml", seed), folder)
    return least_ess(folder / "beast.log", "tree.", "sizes."), cost


def hcv_revpy(folder: Path, alignment: Path, seed: int, length: int) -> tuple[float, Cost]:
    cost = Revpy(folder, seed).hcv(alignment, length)
    return least_ess(
        folder / "output/hcv_skyline.log", "root_age", "tree_length", "pop_size["
    ), cost


def horses(folder: Path, moves: str, seed: int, length: int) -> tuple[float, Cost]:
    script = (folder / "scripts/mcmc_heterochronous_GMRF.Rev").read_text()
    script = script.partition("mymodel =")[0] + (
        "tree_length := psi.treeLength()\n"
        "mymodel = model(psi)\n"
        f'chain = mcmc(mymodel, [mnModel("mixing.log", 1)], {moves})\n'
        f"chain.burnin({length // 10}, {max(1, length // 200)})\n"
        f"chain.run({length})\n"
    )
    cost = Revpy(folder, seed).run(script)
    return least_ess(folder / "mixing.log", "root_age", "tree_length", "population_size["), cost


def median_rate(name: str, analysis: Analysis, length: int, seeds: int, enough: float) -> float:
    rates = []
    for seed in range(1, seeds + 1):
        ess, cost = analysis(seed, length)
        while ess < enough:
            length = int(length * min(4.0, 1.3 * enough / ess))
            ess, cost = analysis(seed, length)
        rates.append(ess / cost.cpu)
        print(f"{name}, seed {seed}: ESS {ess:.0f} in {cost.cpu:.0f} s of CPU", flush=True)
    print(f"{name}: {statistics.median(rates):.3g} a second", flush=True)
    return statistics.median(rates)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", choices=["hcv", "horses"])
    parser.add_argument("path", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--ess", type=float, default=200, help="the least ESS that is enough")
    parser.add_argument("--length", type=int, default=1000, help="iterations of the first run")
    arguments = parser.parse_args()
    path = arguments.path.resolve()
    with tempfile.TemporaryDirectory() as scratch:
        folder, analyses = Path(scratch), dict[str, Analysis]()
        if arguments.data == "hcv":
            analyses["autoMoves"] = partial(hcv_revpy, folder, path)
            if beast.installed():
                analyses["BEAST 2"] = partial(hcv_beast, folder, path)
        else:
            shutil.copytree(path / "coalescent", folder, dirs_exist_ok=True)
            analyses["autoMoves"] = partial(horses, folder, "autoMoves(mymodel)")
            analyses["the tutorial's moves"] = partial(horses, folder, "moves")
        rates = []
        for name, analysis in analyses.items():
            analysis(1, 100)  # fills the kernel cache
            rates.append(
                median_rate(name, analysis, arguments.length, arguments.seeds, arguments.ess)
            )
        if len(rates) == 2:
            print(f"ratio: {rates[0] / rates[1]:.2f}")


if __name__ == "__main__":
    main()
