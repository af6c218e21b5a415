"""A sample of trees, and the trees that summarise it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from revpy.errors import RevError
from revpy.machine.kernels import IndexMatrix, Matrix, Vector
from revpy.phylo.tree import Tree
from revpy.results.intervals import hpd


def burn_in_rows(burn_in: float, rows: int) -> int:
    """A fraction below 1, or else a count. It must leave something."""
    dropped = int(burn_in * rows) if burn_in < 1 else int(burn_in)
    if dropped >= rows:
        raise RevError(f"a burn-in of {dropped} leaves none of the {rows} samples")
    return dropped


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

    runs: Sequence[Sequence[Tree]]
    burn_in: float = 0.25

    def __post_init__(self) -> None:
        for run in self.runs:
            burn_in_rows(self.burn_in, len(run))

    @cached_property
    def trees(self) -> list[Tree]:
        """Those after the burn-in, with their tips in one order."""
        kept = [tree for run in self.runs for tree in run[burn_in_rows(self.burn_in, len(run)) :]]
        return [tree.with_tip_order(kept[0].names) for tree in kept]

    @property
    def size(self) -> int:
        return sum(map(len, self.runs))

    def describe(self) -> str:
        return f"Trace of {self.size} trees, {len(self.trees)} after burn-in"

    @cached_property
    def _numbered(self) -> tuple[dict[int, int], IndexMatrix]:
        numbers: dict[int, int] = {}
        rows = np.empty((len(self.trees), len(self.trees[0].age)), dtype=np.int64)
        for row, tree in zip(rows, self.trees, strict=True):
            row[:] = [numbers.setdefault(clade, len(numbers)) for clade in tree.clades()]
        return numbers, rows

    @property
    def clade_numbers(self) -> dict[int, int]:
        """A number for each clade in the sample, by the bits of its tips."""
        return self._numbered[0]

    @property
    def clades(self) -> IndexMatrix:
        """[sample][node]: the number of the node's clade."""
        return self._numbered[1]

    @cached_property
    def ages(self) -> Matrix:
        return np.array([tree.age for tree in self.trees])

    @cached_property
    def support(self) -> Vector:
        return np.bincount(self.clades.ravel()) / len(self.trees)

    @cached_property
    def _credibility(self) -> Vector:
        return np.log(self.support)[self.clades].sum(axis=1)

    @cached_property
    def topologies(self) -> list[bytes]:
        """For each sample, a key that it shares with those of the same topology."""
        return [np.sort(row).tobytes() for row in self.clades]

    def map_tree(self, options: SummaryOptions) -> Tree:
        """The most frequent topology; of several, the one with the best supported clades."""
        counts = Counter(self.topologies)
        scores = [
            (counts[key], score)
            for key, score in zip(self.topologies, self._credibility, strict=True)
        ]
        return self._annotated(max(range(len(scores)), key=scores.__getitem__), options)

    def mcc_tree(self, options: SummaryOptions) -> Tree:
        """The sampled topology with the highest product of clade probabilities."""
        return self._annotated(int(self._credibility.argmax()), options)

    def nodes_of(self, clades: Sequence[int]) -> IndexMatrix:
        """[sample][i]: the sample's node for `clades[i]`, or −1."""
        column = np.full(len(self.support), -1)
        column[clades] = np.arange(len(clades))
        columns = column[self.clades]
        samples, nodes = np.nonzero(columns >= 0)
        found = np.full((len(self.trees), len(clades)), -1)
        found[samples, columns[samples, nodes]] = nodes
        return found

    def _annotated(self, chosen: int, options: SummaryOptions) -> Tree:
        tree = self.trees[chosen]
        found = self.nodes_of(self.clades[chosen].tolist())
        present = found >= 0
        eligible = present.all(axis=1) if options.given_topology else present.any(axis=1)
        ancestral = np.mean(
            [sample.branch_lengths()[: tree.tips] == 0 for sample in self.trees], axis=0
        )
        age, annotations = tree.age.copy(), {}
        for node in range(len(age)):
            notes: dict[str, object] = {}
            used = eligible & present[:, node]
            if node >= tree.tips:
                notes["posterior"] = float(present[:, node].mean())
                same_split = present[:, [node, *tree.children[node]]].all(axis=1)
                if options.conditional_support:
                    notes["ccp"] = float(same_split.sum() / present[:, node].sum())
                if options.given_split:
                    used &= same_split
            elif options.sampled_ancestors and ancestral[node] > 0:
                notes["sampled_ancestor"] = float(ancestral[node])
            ages = self.ages[used, found[used, node]]
            age[node] = ages.mean() if options.mean else np.median(ages)
            if node >= tree.tips or np.ptp(ages) > 1e-4:
                notes[f"age_{options.mass:.0%}_HPD"] = hpd(ages, options.mass)
            annotations[node] = notes
        if options.positive_lengths:
            for node in reversed(tree.preorder()[1:]):
                parent = tree.parent[node]
                age[parent] = max(age[parent], age[node] + 1e-6 * tree.age[-1])
        return replace(tree, age=age, annotations=annotations)
