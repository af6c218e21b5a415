"""What the priors share whose trees grow forward in time, from an origin or from the root."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from numpy.random import Generator

from revpy.builtins.distributions.trees import TreePrior
from revpy.errors import RevError
from revpy.graph.distribution import Update
from revpy.graph.nodes import Kind, Node, is_random
from revpy.graph.operation import operation_of
from revpy.graph.types import REAL_POS, TAXON
from revpy.machine.kernels import kernel
from revpy.machine.steps import Changes
from revpy.phylo.clades import Clade, build_tree
from revpy.phylo.taxa import Taxon
from revpy.phylo.tree import Tree
from revpy.phylo.tree_state import TreeState, root, set_age

Age = Annotated[Node | None, REAL_POS]
OptionalTaxa = Annotated[tuple[Taxon, ...] | None, TAXON.vector]


def starting_age(origin: Node | None, root: Node | None) -> tuple[Node, bool]:
    start = origin or root
    if not start or (origin and root):
        raise RevError("give either originAge or rootAge")
    return start, start is root


@kernel
def _tie_root(tree: Annotated[TreeState, Changes()], age: float) -> None:
    set_age(tree, root(tree), age)


@dataclass(frozen=True, eq=False)
class BranchingProcess(TreePrior):
    """Without taxa it can only simulate, or be clamped."""

    start_age: Node
    from_root: bool

    def __post_init__(self) -> None:
        if self.taxa:
            super().__post_init__()

    @property
    def has_ancestors(self) -> bool:
        """Whether a sample can be an ancestor of others."""
        raise NotImplementedError

    def start(self, rng: Generator) -> Tree:
        try:
            return self.build(rng, ())
        except RevError:
            if not is_random(self.start_age):
                raise
            # The starting age may yet be redrawn. Until then this tree has no density.
            oldest = max(taxon.age for taxon in self.taxa)
            return build_tree(rng, self.taxa, (), 2 * oldest or 1.0, root_at_limit=True)

    def build(self, rng: Generator, clades: Sequence[Clade]) -> Tree:
        return build_tree(
            rng, self.taxa, clades, self.start_age.value, root_at_limit=self.from_root
        )

    def stretch(self, tree: Tree, factor: float) -> Tree:
        return tree

    @property
    def root_age(self) -> Node | None:
        return self.start_age if self.from_root else None

    def follow(self, x: Node) -> Update | None:
        return Update(operation_of(_tie_root), (x, self.start_age)) if self.from_root else None

    def require_sampleable(self, x: Node) -> None:
        if not self.taxa:
            raise RevError(
                f"{x.name} must be clamped, or its {self.name} must have taxa", x.location
            )

    def accept(self, value: Tree) -> Tree:
        tree = _fit_tips(super().accept(value), self.taxa) if self.taxa else value
        start, age = self.start_age, tree.age[-1]
        if not self.from_root or age == start.value or _is_free(start):
            return tree
        if abs(age - start.value) > _slack(tree):
            raise RevError(
                f"the tree's root has the age {age:.10g}, but rootAge is {start.value:.10g}"
            )
        return tree.with_ages(np.append(tree.age[:-1], start.value))

    def adopt(self, value: Tree) -> None:
        if self.from_root and _is_free(self.start_age):
            self.start_age.set_value(value.age[-1])
            self.start_age.pinned = True

    def explain(self, value: Tree) -> str:
        start, age, lengths = self.start_age.value, value.age[-1], value.branch_lengths()
        if age != start if self.from_root else age >= start:
            oldest = int(value.age[: value.tips].argmax())
            if value.age[oldest] >= start:
                return (
                    f"it starts at {start:.7g}, but {value.names[oldest]} has the age "
                    f"{value.age[oldest]:.7g}"
                )
            return f"the root has the age {age:.7g}, but the process starts at {start:.7g}"
        if (lengths < 0).any() or (lengths[value.tips :] == 0).any():
            return "the tree has a branch whose length is not above 0"
        return ""


def _is_free(node: Node) -> bool:
    return node.kind is Kind.STOCHASTIC and not node.clamped


def _slack(tree: Tree) -> float:
    """How far an age may be off through rounding: RevBayes checks four decimals."""
    return max(1e-4 * min(tree.age[-1], 1.0), 1e-7 * tree.age[-1])


def _fit_tips(tree: Tree, taxa: Sequence[Taxon]) -> Tree:
    """The tree with the taxa's ranges, and each tip that is just outside its range moved in."""
    known = {taxon.name: taxon for taxon in taxa}
    own = tuple(known[name] for name in tree.names)
    age = tree.age.copy()
    for tip, taxon in enumerate(own):
        age[tip] = min(max(age[tip], taxon.min_age), taxon.max_age)
        if abs(age[tip] - tree.age[tip]) > _slack(tree):
            span = f"{taxon.min_age:.10g}" + (
                f" to {taxon.max_age:.10g}" * (taxon.max_age > taxon.min_age)
            )
            raise RevError(
                f"{taxon.name} has the age {tree.age[tip]:.10g} in the tree, but {span} in the taxa"
            )
        if tree.age[tip] == tree.age[tree.parent[tip]]:
            age[tree.parent[tip]] = age[tip]
    return replace(tree, taxa=own, age=age)
