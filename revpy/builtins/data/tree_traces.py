"""Samples of trees, and their summaries."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated

from revpy.analysis.logs import replicate_path
from revpy.builtins.data.files import Separator, TreeType, write_trees
from revpy.errors import RevError
from revpy.graph.nodes import Node
from revpy.graph.types import STRING, TIME_TREE, TREE, TREE_TRACE
from revpy.io.text import read_text
from revpy.io.tree_files import find_trees, is_nexus
from revpy.language.annotations import Bool, IntegerPos, Natural, Probability, RealPos, String
from revpy.language.registry import builtin, function
from revpy.language.scope import require_index
from revpy.phylo.tree import Tree
from revpy.results.tree_trace import SummaryOptions, TreeTrace

Trace = Annotated[TreeTrace, TREE_TRACE]
TimeTree = Annotated[Tree, TIME_TREE]


@builtin("readTreeTrace")
def read_tree_trace(
    file: Annotated[str | tuple[str, ...], STRING, STRING.vector],
    treetype: TreeType = "clock",
    separator: Separator = "\t",
    burnin: RealPos = 0.25,
    thinning: IntegerPos = 1,
    offset: Natural = 0,
    nexus: Bool = False,
    nruns: IntegerPos = 1,
) -> Trace:
    """Read sampled trees from one or more logs or NEXUS files. With `nruns`, the files are
    `stem_run_1.ext` and so on. `burnin` is a fraction below 1, or else a count, and applies to each
    file after `offset` and `thinning`. NEXUS is recognised; `nexus=TRUE` insists on it.

    Example:
        write("((a:1,b:1):2,c:3);\\n((a:2,b:2):2,c:4);\\n", filename="output/two.trees")
        trace = readTreeTrace("output/two.trees", burnin=0)
    """
    files = [file] if isinstance(file, str) else list(file)
    if nruns > 1:
        files = [str(replicate_path(name, run)) for name in files for run in range(nruns)]
    if not files:
        raise RevError("readTreeTrace needs a file")
    runs = []
    for name in files:
        text = read_text(name)
        if nexus and not is_nexus(text):
            raise RevError(f"{name} is not NEXUS")
        runs.append([tree.parse() for tree in find_trees(text, name, separator)[offset::thinning]])
    return TreeTrace(runs, burnin)


@builtin("treeTrace")
def tree_trace(trees: Annotated[tuple[Tree, ...], TREE.vector], burnin: RealPos = 0.25) -> Trace:
    """A trace of the trees in a vector.

    Example:
        trace = treeTrace(readTrees(text="((a:1,b:1):2,c:3);((a:2,b:2):2,c:4);"), burnin=0)
    """
    return TreeTrace([trees], burnin)


@builtin(".setBurnin")
def set_burn_in(trace: Annotated[Node, TREE_TRACE], burnin: RealPos) -> None:
    """Change a trace's burn-in: a fraction below 1, or else a count.

    Example:
        trace = treeTrace(readTrees(text="((a:1,b:1):2,c:3);((a:2,b:2):2,c:4);"))
        trace.setBurnin(0.5)
    """
    trace.set_value(replace(trace.value, burn_in=burnin))


@function(".getBurnin", compiled=False)
def burn_in(trace: Trace) -> Natural:
    """The number of trees that the burn-in drops.

    Example:
        treeTrace(readTrees(text="((a:1,b:1):2,c:3);((a:2,b:2):2,c:4);"), 0.5).getBurnin()
    """
    return trace.size - len(trace.trees)


@function(".size", ".getNumberSamples", compiled=False)
def size(trace: Trace, post: Bool = False) -> Natural:
    """The number of trees in a trace; with `post`, of those after the burn-in.

    Example:
        treeTrace(readTrees(text="((a:1,b:1):2,c:3);((a:2,b:2):2,c:4);"), 0.5).size(post=TRUE)
    """
    return len(trace.trees) if post else trace.size


@function(".getTrees", compiled=False)
def trees(trace: Trace) -> Annotated[list[Tree], TIME_TREE.vector]:
    """The trees after the burn-in.

    Example:
        treeTrace(readTrees(text="((a:1,b:1):2,c:3);((a:2,b:2):2,c:4);"), 0.5).getTrees()
    """
    return trace.trees


@function(".getTree", compiled=False)
def tree(trace: Trace, index: Natural = 1, post: Bool = False) -> TimeTree:
    """One tree, counted from the first of the trace; with `post`, from the end of the burn-in.

    Example:
        treeTrace(readTrees(text="((a:1,b:1):2,c:3);((a:2,b:2):2,c:4);")).getTree(2)
    """
    among = trace.trees if post else [one for run in trace.runs for one in run]
    require_index(index, len(among), "the trace")
    return among[index - 1]


def _declare_summary(
    name: str, choose: Callable[[TreeTrace, SummaryOptions], Tree], what: str
) -> None:
    def summarise(
        trace: Trace,
        file: String = "",
        ccAges: Bool = False,
        ccp: Bool = False,
        conditionalAges: Bool = False,
        hpd: Probability = 0.95,
        mean: Bool = True,
        sampledAncestors: Bool = True,
        positiveBranchLengths: Bool = False,
    ) -> TimeTree:
        options = SummaryOptions(
            conditionalAges, ccAges, ccp, hpd, mean, sampledAncestors, positiveBranchLengths
        )
        summary = choose(trace, options)
        if file:
            write_trees(file, [summary])
        return summary

    summarise.__doc__ = f"""{what}

    Each node has its posterior support, and the mean (or median) and the HPD interval of its age in
    the samples that hold its clade. `conditionalAges` uses only the samples of this very topology,
    and `ccAges` those in which the clade has the same two children; `ccp` adds their share. Mean
    ages can give a negative branch, unless `positiveBranchLengths` raises its parent. The tree goes
    to `file` as NEXUS.

    Example:
        trace = treeTrace(readTrees(text="((a:1,b:1):2,c:3);((a:2,b:2):2,c:4);"), burnin=0)
        tree <- {name}(trace, "output/summary.tre")
    """
    builtin(name)(summarise)


_declare_summary(
    "mapTree",
    TreeTrace.map_tree,
    "The most frequent topology; of several, the one with the best supported clades.",
)
_declare_summary(
    "mccTree",
    TreeTrace.mcc_tree,
    "The sampled topology with the highest product of clade probabilities.",
)
