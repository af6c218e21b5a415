"""Summaries of trees that have branch lengths and no ages."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from revpy.errors import RevError
from revpy.phylo.phylograms import rerooted
from revpy.phylo.tree import Tree
from revpy.results.clade_table import CladeTable
from revpy.results.intervals import hpd


def alike(trees: Sequence[Tree]) -> Sequence[Tree]:
    """Unrooted trees with one tip at the base of all, so that equal splits are equal clades. It is
    a tip of the subtree that hangs from the first tree's root, as an outgroup does."""
    first = trees[0]
    if any(tree.is_filler(node) for tree in trees for node in range(tree.tips, tree.branches)):
        raise RevError("sampled trees must be binary, but one of these has a polytomy")
    if any(len(tree.length) != len(first.length) for tree in trees):
        raise RevError("these trees are not all of one kind: timed, rooted or unrooted")
    if first.is_rooted:
        return trees
    hanging = first.clades()[min(first.children[first.root])]
    return [rerooted(tree, hanging & -hanging) for tree in trees]


def with_lengths(
    tree: Tree,
    table: CladeTable,
    fillers: frozenset[int],
    *,
    given_topology: bool,
    mean: bool,
    mass: float,
) -> Tree:
    """The tree with each branch's support, and its length in the samples that have it."""
    found, tips = table.forks_of(tree), tree.tips
    eligible = (found >= 0).all(axis=1) if given_topology else np.ones(len(found), dtype=bool)
    length = np.zeros(tree.branches)
    annotations: dict[int, dict[str, object]] = {tree.root: {}}
    for node in sorted(set(range(tree.branches)) - fillers):
        notes = annotations[node] = {}
        if node < tips:
            lengths = table.tip_ages[eligible, node]
        else:
            present = found[:, node - tips] >= 0
            notes["posterior"] = float(present.mean())
            used = present & eligible
            lengths = table.fork_ages[used, found[used, node - tips]]
        length[node] = lengths.mean() if mean else np.median(lengths)
        notes[f"brlen_{mass:.0%}_HPD"] = hpd(lengths, mass)
    return replace(tree, length=length, annotations=annotations)
