"""`autoMoves` beside the tutorial's own moves, on the GMRF skyline of the dated horses.

    python benchmarks/horses.py TUTORIALS

TUTORIALS is the `tutorials` folder of revbayes/revbayes.github.io. At the default ESS it takes
hours.
"""

import argparse
import shutil
import tempfile
from functools import partial
from pathlib import Path

import mixing
from mixing import Run, least_ess
from runs import Revpy, proposals_of

_ANALYSIS = """
tree_length := psi.treeLength()
mymodel = model(psi)
chain = mcmc(mymodel, [mnModel("horses.log", 1)], {moves})
chain.burnin(floor(args[1] / 10), ceil(args[1] / 300))
chain.run(args[1])
"""


def run_horses(folder: Path, moves: str, seed: int, length: int) -> Run:
    model = (folder / "scripts/mcmc_heterochronous_GMRF.Rev").read_text().partition("mymodel =")[0]
    run = partial(Revpy(folder, seed).run, model + _ANALYSIS.format(moves=moves))
    each = proposals_of(run(1))  # this also fills the kernel cache
    cost = run(length // each)
    ess = least_ess(folder / "horses.log", "root_age", "tree_length", "population_size[")
    return Run(cost, proposals_of(cost), ess)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("tutorials", type=Path)
    mixing.add_options(parser)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(options.tutorials / "coalescent", Path(scratch, "run")))
        moves = {"the tutorial's moves": "moves", "autoMoves": "autoMoves(mymodel)"}
        mixing.compare({name: partial(run_horses, folder, m) for name, m in moves.items()}, options)


if __name__ == "__main__":
    main()
