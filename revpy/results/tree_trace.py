"""A sample of trees, and the trees that summarise it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from revpy.errors import RevError, listing
from revpy.io.newick import format_nodes
from revpy.io.text import read_text, write_text
from revpy.io.trace_files import File, Warn
from revpy.io.tree_files import by_replicate, find_trees, format_nexus_trees
from revpy.machine.kernels import Vector
from revpy.phylo.tree import Tree, TreeBuilder
from revpy.results.ancestral_types import summarise_types
from revpy.results.burn_in import BURN_IN, burn_in_rows
from revpy.results.clade_table import CladeTable, Sample, tree_of
from revpy.results.intervals import hpd
from revpy.results.trace import file_list, python_warning

Method = Literal["mcc", "map", "consensus"]


@dataclass(frozen=True)
class SummaryOptions:
    given_topology: bool = False  # take ages only from samples of the summary's own topology
    given_split: bool = False  # or from those in which the clade has the same two children
    conditional_support: bool = False
    mass: float = 0.95
    mean: bool = True
    sampled_ancestors: bool = True
    positive_lengths: bool = False


@dataclass(frozen=True, eq=False)
class TreeTrace:
    """The samples of one or more runs. Burn-in applies to each run."""

    runs: Sequence[Sequence[Sample]]
    burn_in: float = 0.25

    def __post_init__(self) -> None:
        for run in self.runs:
            burn_in_rows(self.burn_in, len(run))

    @cached_property
    def kept(self) -> list[Sample]:
        return [tree for run in self.runs for tree in run[burn_in_rows(self.burn_in, len(run)) :]]

    @cached_property
    def trees(self) -> list[Tree]:
        """Those after the burn-in, with their tips in one order."""
        names = tree_of(self.kept[0]).names
        return [tree_of(sample, names) for sample in self.kept]

    @property
    def size(self) -> int:
        return sum(map(len, self.runs))

    def describe(self) -> str:
        return f"Trace of {self.size} trees, {len(self.kept)} after burn-in"

    @cached_property
    def _table(self) -> CladeTable:
        return CladeTable(self.kept)

    @cached_property
    def _credibility(self) -> Vector:
        # Sorted, so that samples of one topology have the very same sum.
        return np.log(self._table.support)[np.sort(self._table.clades)].sum(axis=1)

    def map_tree(self, options: SummaryOptions) -> Tree:
        """The most frequent topology; of several, the one with the best supported clades."""
        topologies = [np.sort(row).tobytes() for row in self._table.clades]
        counts = Counter(topologies)
        best = max(
            range(len(topologies)), key=lambda i: (counts[topologies[i]], self._credibility[i])
        )
        return self._annotated(tree_of(self.kept[best], self._table.names), options)

    def mcc_tree(self, options: SummaryOptions) -> Tree:
        """The sampled topology with the highest product of clade probabilities."""
        best = int(self._credibility.argmax())
        return self._annotated(tree_of(self.kept[best], self._table.names), options)

    def consensus_tree(self, options: SummaryOptions, cutoff: float = 0.5) -> Tree:
        """The clades with support above `cutoff`, the best first, that fit those already taken.

        A `Tree` is binary, so a polytomy is held as forks of one age, and only its top has notes.
        """
        table = self._table
        taken: list[frozenset[int]] = []
        for clade in np.argsort(-table.support, kind="stable"):
            support = table.support[clade]
            if (support <= cutoff and support < 1) or len(taken) == len(table.names) - 1:
                break
            tips = table.tips_of(clade)
            if all(tips.isdisjoint(other) or tips < other or other < tips for other in taken):
                taken.append(tips)
        builder, top, fillers = TreeBuilder(table.taxa), list(range(len(table.names))), set()
        for tips in sorted(taken, key=len):
            node, *others = sorted({top[tip] for tip in tips})
            for other in others:
                node = builder.join(node, other, 0.0)
                fillers.add(node)
            fillers.remove(node)
            for tip in tips:
                top[tip] = node
        return self._annotated(builder.tree(), options, frozenset(fillers))

    def _annotated(
        self, tree: Tree, options: SummaryOptions, fillers: frozenset[int] = frozenset()
    ) -> Tree:
        table, tips = self._table, tree.tips
        found = table.forks_of(tree)
        present = np.hstack([np.ones(table.tip_ages.shape, dtype=bool), found >= 0])
        eligible = present.all(axis=1) if options.given_topology else present.any(axis=1)
        age, annotations = tree.age.copy(), {}
        for node in sorted(set(range(len(age))) - fillers):
            notes: dict[str, object] = {}
            used = eligible & present[:, node]
            if node >= tips:
                notes["posterior"] = float(present[:, node].mean())
                same_split = present[:, [node, *tree.children[node]]].all(axis=1)
                if options.conditional_support:
                    notes["ccp"] = float(same_split.sum() / present[:, node].sum())
                if options.given_split:
                    used &= same_split
                ages = table.fork_ages[used, found[used, node - tips]]
            else:
                if options.sampled_ancestors and table.ancestral[node] > 0:
                    notes["sampled_ancestor"] = float(table.ancestral[node])
                ages = table.tip_ages[used, node]
            age[node] = ages.mean() if options.mean else np.median(ages)
            if node >= tips or np.ptp(ages) > 1e-4:
                notes[f"age_{options.mass:.0%}_HPD"] = hpd(ages, options.mass)
            annotations[node] = notes
        if "type" in tree_of(self.kept[0]).annotations.get(0, {}):
            samples = (tree_of(sample, tree.names) for sample in self.kept)
            for node, notes in summarise_types(tree, samples).items():
                if node in annotations:
                    annotations[node] |= notes
        below_root = tree.preorder()[1:]
        if options.positive_lengths:
            least = 1e-6 * age[-1]
            for node in reversed(below_root):
                parent, gap = tree.parent[node], 0.0 if node in fillers else least
                age[parent] = max(age[parent], age[node] + gap)
        for node in below_root:
            if node in fillers:
                age[node] = age[tree.parent[node]]
        return replace(tree, age=age, annotations=annotations)


def summary_tree(
    files: File | Sequence[File],
    method: Method = "mcc",
    burn_in: float = BURN_IN,
    *,
    warn: Warn = python_warning,
) -> Tree:
    """The summary of the trees in logs or NEXUS files, with support and 95% HPD ages at each node.
    A node's age is the median in the samples that hold its clade."""
    return summarise_trees(read_tree_trace(files, burn_in, warn), method, warn)


def read_tree_trace(files: File | Sequence[File], burn_in: float, warn: Warn) -> TreeTrace:
    found = [find_trees(read_text(file, warn), str(file), warn=warn) for file in file_list(files)]
    return TreeTrace([run for trees in found for run in by_replicate(trees)], burn_in)


def summarise_trees(trace: TreeTrace, method: Method, warn: Warn) -> Tree:
    ways = {"mcc": trace.mcc_tree, "map": trace.map_tree, "consensus": trace.consensus_tree}
    if method not in ways:
        raise RevError(f"the method must be one of {listing(get_args(Method))}, not {method}")
    tree = ways[method](SummaryOptions(mean=False))
    if negative := np.count_nonzero(tree.branch_lengths() < -1e-6 * tree.age[-1]):
        warn(
            f"{negative} branches are negative: a rare clade is older, in the samples that hold "
            "it, than its parent is in theirs"
        )
    return tree


def is_filler(tree: Tree, node: int) -> bool:
    """Whether a fork of a summary only stands for a part of a polytomy."""
    return bool(tree.annotations) and node >= tree.tips and node not in tree.annotations


def write_summary_tree(file: File, tree: Tree) -> None:
    """Write NEXUS, with the polytomies of a consensus as such."""
    nodes = [node for node in range(len(tree.age)) if not is_filler(tree, node)]
    number = {node: i for i, node in enumerate(nodes)}
    children: list[list[int]] = [[] for _ in nodes]
    owner = {tree.root: tree.root}
    for node in tree.preorder()[1:]:
        above = owner[tree.parent[node]]
        owner[node] = node if node in number else above
        if node in number:
            children[number[above]].append(number[node])
    lengths = np.append(tree.branch_lengths(), 0.0)[nodes].tolist()
    notes = {number[node]: note for node, note in tree.annotations.items()}
    newick = format_nodes(children, tree.names, lengths, notes)
    write_text(file, format_nexus_trees(tree.names, [newick]))
