"""Rooted binary time trees, as values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from revpy.machine.kernels import IndexMatrix, Indices, Vector
from revpy.phylo.taxa import Taxon, match_names, names_of

NO_NODE = -1


@dataclass(frozen=True, eq=False)
class Tree:
    """Nodes are numbered with the tips first, in the order of `taxa`, and the root last.

    A tip as old as its parent is a sampled ancestor. A tree is never changed in place.
    """

    taxa: tuple[Taxon, ...]
    children: IndexMatrix
    age: Vector
    annotations: Mapping[int, Mapping[str, object]] = field(default_factory=dict)

    @classmethod
    def from_joins(
        cls,
        taxa: Sequence[Taxon],
        joins: Sequence[Sequence[int]] | IndexMatrix,
        ages: Sequence[float] | Vector,
    ) -> "Tree":
        """The tree whose i-th internal node has the children `joins[i]`; `ages` covers all."""
        children = np.full((len(ages), 2), NO_NODE, dtype=np.int64)
        children[len(taxa) :] = joins
        return cls(tuple(taxa), children, np.array(ages, dtype=np.float64))

    @property
    def tips(self) -> int:
        return len(self.taxa)

    @property
    def root(self) -> int:
        return len(self.age) - 1

    @cached_property
    def names(self) -> list[str]:
        return names_of(self.taxa)

    @cached_property
    def parent(self) -> Indices:
        parent = np.full(len(self.age), NO_NODE, dtype=np.int64)
        parent[self.children[self.tips :]] = np.arange(self.tips, len(self.age))[:, None]
        return parent

    def branch_lengths(self) -> Vector:
        """The length above each node but the root."""
        return self.age[self.parent[:-1]] - self.age[:-1]

    def preorder(self) -> list[int]:
        children = self.children.tolist()
        order, stack = [], [self.root]
        while stack:
            node = stack.pop()
            order.append(node)
            if node >= self.tips:
                stack += reversed(children[node])
        return order

    def clades(self) -> list[int]:
        """For each node, an integer with the bit of each tip below it set."""
        children = self.children.tolist()
        below = [1 << tip for tip in range(self.tips)] + [0] * (self.tips - 1)
        for node in reversed(self.preorder()):
            if node >= self.tips:
                below[node] = below[children[node][0]] | below[children[node][1]]
        return below

    def with_ages(self, age: Vector) -> "Tree":
        return replace(self, age=age, annotations={})

    def with_tip_order(self, names: Sequence[str]) -> "Tree":
        """The same tree with its tips numbered as in `names`."""
        if list(names) == self.names:
            return self
        tips = match_names(names, self.names, "the model", "the tree")
        old = np.array(tips + list(range(self.tips, len(self.age))))
        new = np.argsort(old)
        taxa = [self.taxa[tip] for tip in tips]
        return Tree.from_joins(taxa, new[self.children[self.tips :]], self.age[old])

    def stretched(self, factor: float) -> "Tree":
        """Scale the height of each node above its oldest tip. The result is always a valid tree."""
        floor = self.age.copy()
        for node in reversed(self.preorder()):
            if node >= self.tips:
                floor[node] = floor[self.children[node]].max()
        return self.with_ages(floor + factor * (self.age - floor))
