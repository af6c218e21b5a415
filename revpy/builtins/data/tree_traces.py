"""Samples of trees, and their summaries."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated

from revpy.analysis.logs import replicate_path
from revpy.builtins.data.files import Separator, TreeType, warner
from revpy.errors import RevError
from revpy.graph.nodes import Node
from revpy.graph.types import REAL, STRING, TIME_TREE, TREE, TREE_TRACE
from revpy.io.nexus import is_nexus
from revpy.io.text import read_text
from revpy.io.tree_files import by_replicate, find_trees
from revpy.language.annotations import (
    Bool,
    IntegerPos,
    Natural,
    Probability,
    RealPos,
    String,
    TreeValue,
)
from revpy.language.registry import Call, builtin, function
from revpy.language.scope import require_index
from revpy.phylo.tree import Tree
from revpy.results.clade_table import tree_of
from revpy.results.tree_trace import SummaryOptions, TreeTrace, write_summary_tree

Trace = Annotated[TreeTrace, TREE_TRACE]
TimeTree = Annotated[Tree, TIME_TREE]


@builtin("readTreeTrace")
def read_tree_trace(
    call: Call,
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
    file after `offset` and `thinning`, and to each replicate where these follow one another in a
    combined log. NEXUS is recognised; `nexus=TRUE` insists on it.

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
        text = read_text(name, warner(call))
        if nexus and not is_nexus(text):
            raise RevError(f"{name} is not NEXUS")
        trees = find_trees(text, name, separator, warner(call))
        trees[0].parse()  # the others wait until they are needed
        # Where replicates take turns, the start of the file is the start of each.
        replicates = by_replicate(trees)
        in_turn = len(replicates) > 1 and replicates[1][0].start < replicates[0][-1].start
        runs += [run[offset::thinning] for run in ([trees] if in_turn else replicates)]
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
    return trace.size - len(trace.kept)


@function(".size", ".getNumberSamples", compiled=False)
def size(trace: Trace, post: Bool = False) -> Natural:
    """The number of trees in a trace; with `post`, of those after the burn-in.

    Example:
        treeTrace(readTrees(text="((a:1,b:1):2,c:3);((a:2,b:2):2,c:4);"), 0.5).size(post=TRUE)
    """
    return len(trace.kept) if post else trace.size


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
    among = trace.kept if post else [one for run in trace.runs for one in run]
    require_index(index, len(among), "the trace")
    return tree_of(among[index - 1], tree_of(among[0]).names if post else None)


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
            write_summary_tree(file, summary)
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


@builtin("consensusTree")
def consensus_tree(
    trace: Trace,
    cutoff: Probability = 0.5,
    file: String = "",
    hpd: Probability = 0.95,
    mean: Bool = False,
    sampledAncestors: Bool = True,
    positiveBranchLengths: Bool = False,
) -> TimeTree:
    """The clades whose support is above `cutoff`, annotated as by `mccTree`. Of clades that
    conflict, the better supported is kept. The NEXUS `file` has polytomies; in the result, which is
    binary, these are branches of length 0.

    Example:
        trace = treeTrace(readTrees(text="((a:1,b:1):2,c:3);((a:2,c:2):2,b:4);"), burnin=0)
        tree <- consensusTree(trace, file="output/consensus.tre")
    """
    options = SummaryOptions(
        mass=hpd,
        mean=mean,
        sampled_ancestors=sampledAncestors,
        positive_lengths=positiveBranchLengths,
    )
    summary = trace.consensus_tree(options, cutoff)
    if file:
        write_summary_tree(file, summary)
    return summary


@builtin("plotTree")
def plot_tree(
    call: Call, tree: TreeValue, file: String, youngest: Annotated[float | None, REAL] = None
) -> None:
    """Draw a time tree as PNG, SVG or PDF. A summary tree shows its support and its age intervals,
    and branches that have types are coloured. `youngest` is the date of the youngest tip. RevBayes
    does not have it.

    Example:
        plotTree(readTrees(text="((a:1,b:1):2,c:3);")[1], "output/tree.svg", youngest=2020)
    """
    from revpy.results.plots import figures, trees

    figures.save(trees.plot_tree(tree, youngest), file, call.workspace.warn)
