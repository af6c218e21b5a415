"""The topologies and the clades of a sample of trees, listed by their posterior probability."""

from collections.abc import Iterator

import numpy as np

from revpy.io.nexus import quote
from revpy.phylo.tree import Tree
from revpy.results.clade_table import tree_of
from revpy.results.tree_trace import TreeTrace


def _topology(tree: Tree) -> str:
    """Newick without lengths, and the same text whatever the order of children."""
    parts = {tip: [quote(name)] for tip, name in enumerate(tree.names)}
    for node in reversed(tree.preorder()):
        if node >= tree.tips:
            below = sorted(part for child in tree.children[node] for part in parts.pop(child))
            parts[node] = below if node == tree.branches < tree.root else [f"({','.join(below)})"]
    return parts[tree.root][0] + ";"


def describe_topologies(trace: TreeTrace, mass: float) -> Iterator[str]:
    """The most frequent topologies, until they hold `mass` of the samples."""
    yield f"{'Cumulative':>10}{'Samples':>9}{'Posterior':>11}  Topology"
    seen, size = 0, len(trace.samples)
    for sample, count in trace.topology_counts:
        seen += count
        text = _topology(tree_of(trace.samples[sample]))
        yield f"{seen / size:10.4f}{count:9d}{count / size:11.4f}  {text}"
        if seen / size >= mass:
            return


def describe_clades(trace: TreeTrace, least: float) -> Iterator[str]:
    """A split is given by its smaller side. What every tree must have is left out."""
    table, rooted = trace.table, trace.first.is_rooted
    everything = frozenset(range(len(table.names)))
    yield f"{'Samples':>9}{'Posterior':>11}  {'Clade' if rooted else 'Split'}"
    for clade in np.argsort(-table.support, kind="stable"):
        if (support := table.support[clade]) < least:
            return
        tips = table.tips_of(clade)
        tips = tips if rooted else min(tips, everything - tips, key=len)
        if 1 < len(tips) < len(everything):
            names = ",".join(sorted(table.names[tip] for tip in tips))
            yield f"{round(support * len(trace.samples)):9d}{support:11.4f}  {{{names}}}"
