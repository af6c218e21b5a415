"""Groups of taxa, and trees that are built to hold them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.random import Generator

from revpy.errors import RevError, listing, suggestion
from revpy.machine.kernels import Vector, kernel
from revpy.phylo.taxa import Taxon, names_of
from revpy.phylo.tree import Tree, TreeBuilder
from revpy.phylo.tree_state import TreeState, list_subtree


@dataclass(frozen=True)
class Clade:
    """As a constraint, a `negative` clade must not be in the tree."""

    names: tuple[str, ...]
    label: str = ""
    negative: bool = False

    def describe(self) -> str:
        return f"{self.label}{{{listing(self.names)}}}"

    def tips_in(self, names: Sequence[str]) -> list[int]:
        place = {name: tip for tip, name in enumerate(names)}
        if missing := [name for name in self.names if name not in place]:
            raise RevError(
                f"the tree has no tip called {listing(missing)}{suggestion(missing[0], names)}"
            )
        return [place[name] for name in self.names]

    def bits_in(self, names: Sequence[str]) -> int:
        return sum(1 << tip for tip in set(self.tips_in(names)))

    def holds_in(self, tree: Tree) -> bool:
        """An unrooted tree has the clade if it has the other taxa as one."""
        clades, own = tree.clades(), self.bits_in(tree.names)
        found = own in clades or (not tree.is_rooted and own ^ clades[-1] in clades)
        return found != self.negative


@kernel
def _depth(tree: TreeState, node: int) -> int:
    depth = 0
    while tree.parent[node] >= 0:
        node, depth = tree.parent[node], depth + 1
    return depth


@kernel
def common_ancestor(tree: TreeState, tips: Vector) -> int:
    top = int(tips[0])
    top_depth = _depth(tree, top)
    for i in range(1, len(tips)):
        node = int(tips[i])
        depth = _depth(tree, node)
        while node != top:
            if depth >= top_depth:
                node, depth = tree.parent[node], depth - 1
            else:
                top, top_depth = tree.parent[top], top_depth - 1
    return top


@kernel
def is_monophyletic(tree: TreeState, tips: Vector) -> bool:
    return list_subtree(tree, common_ancestor(tree, tips)) == 2 * len(tips) - 1


def require_compatible(clades: Sequence[Clade]) -> None:
    for a, b in combinations([clade for clade in clades if not clade.negative], 2):
        shared = len({*a.names} & {*b.names})
        if 0 < shared < min(len(a.names), len(b.names)):
            raise RevError(f"no tree has both {a.describe()} and {b.describe()}: they overlap")


def build_tree(
    rng: Generator,
    taxa: Sequence[Taxon],
    clades: Sequence[Clade],
    limit: float,
    *,
    root_at_limit: bool,
) -> Tree:
    """A random tree with these clades, whose nodes lie between their tips and the `limit`."""
    oldest = max(taxa, key=lambda taxon: taxon.age)
    if not oldest.age < limit < np.inf:
        raise RevError(
            f"the tree must start at {limit:g}, but {oldest.name} has the age {oldest.age:g}"
        )
    # Smaller clades come first, so each is one lineage by the time that a larger one needs it.
    groups = sorted((c.tips_in(names_of(taxa)) for c in clades if not c.negative), key=len)
    builder, top_of = TreeBuilder(taxa), list(range(len(taxa)))
    for group in [*groups, list(range(len(taxa)))]:
        lineages = sorted({top_of[tip] for tip in group})
        while len(lineages) > 1:
            builder.join_random_pair(rng, lineages, 0.0)
        for tip in group:
            top_of[tip] = lineages[0]
    tree = builder.tree()
    age, forks = tree.age.copy(), np.zeros(len(tree.age))
    for node in range(tree.tips, len(age)):
        age[node], forks[node] = (
            age[tree.children[node]].max(),
            forks[tree.children[node]].sum() + 1,
        )
    # The oldest of m uniform ages, so that a large clade leaves room for its nodes; `spread` varies
    # that from tree to tree, so that repeated tries can meet any calibration.
    spread = np.exp(rng.uniform(-0.5, 1.5))
    for node in range(tree.root, tree.tips - 1, -1):
        ceiling = limit if node == tree.root else age[tree.parent[node]]
        share = rng.uniform(0.02, 0.98) ** (spread / forks[node])
        age[node] = (
            limit
            if node == tree.root and root_at_limit
            else age[node] + share * (ceiling - age[node])
        )
    return tree.with_ages(age)
