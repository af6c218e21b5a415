"""What all priors on trees share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, TypeVar

import numpy as np
from numpy.random import Generator

from revpy.builtins.distributions import DistributionValue, distribution_family
from revpy.builtins.functions.clades import tips_of
from revpy.errors import RevError
from revpy.graph.compose import add_densities
from revpy.graph.distribution import Distribution, Update, distribution_of
from revpy.graph.nodes import Node, constant, derive
from revpy.graph.types import BRANCH_LENGTH_TREE, CLADE, REAL, TREE
from revpy.language.annotations import String, Variable
from revpy.language.registry import builtin
from revpy.machine.kernels import Vector, kernel
from revpy.phylo.clades import Clade, build_tree, is_monophyletic, require_compatible
from revpy.phylo.taxa import Taxon, match_names, names_of, require_distinct
from revpy.phylo.tree import Tree, age_conflicts
from revpy.phylo.tree_state import TreeState

Clades = Annotated[tuple[Clade, ...] | None, CLADE.vector]
OptionalTree = Annotated[Tree | None, TREE]
Prior = TypeVar("Prior", bound=Distribution)


@dataclass(frozen=True, eq=False)
class TreePrior(Distribution):
    taxa: tuple[Taxon, ...]

    # Whether `build` is an exact draw from the trees that have the clades.
    builds_exactly: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if len(self.taxa) < 2:
            raise RevError(f"{self.name} needs at least two taxa")
        require_distinct(names_of(self.taxa), "taxa")

    def accept(self, value: Tree) -> Tree:
        if value.is_timed != (self.type is not BRANCH_LENGTH_TREE):
            raise RevError(f"{self.name} gives {self.type}, and this tree is not one")
        match_names(names_of(self.taxa), value.names, self.name, "the tree")
        return value

    def caveat(self, value: Tree) -> str:
        # Taxa that are all of age 0 come from an alignment, and say nothing of ages.
        dated = any(taxon.max_age for taxon in self.taxa)
        return age_conflicts(self.taxa, value) if dated and value.is_timed else ""

    def build(self, rng: Generator, clades: Sequence[Clade]) -> Tree:
        """A starting tree that has these clades."""
        return build_tree(rng, self.taxa, clades, self.start(rng).age[-1], root_at_limit=True)

    @property
    def root_age(self) -> Node | None:
        """The parameter that the root's age equals, if there is one."""
        return None

    def boundaries(self, tree: Node) -> Node:
        """The ages at which its intervals meet, if all its rates share these."""
        raise RevError(f"{self.name} has no intervals")

    def interval_ages(self, tree: Node, rate: str) -> Node:
        ages = self.boundaries(tree)
        if rate:
            raise RevError(f"{self.name} has one set of intervals, so it takes no rate")
        return ages


def has_free_root(tree: Node) -> bool:
    prior = tree.distribution
    return not (isinstance(prior, TreePrior) and prior.root_age)


@kernel
def _constraint(tree: TreeState, tips: Vector, others: Vector, negative: bool) -> float:
    found = is_monophyletic(tree, tips) or (len(others) > 0 and is_monophyletic(tree, others))
    return 0.0 if found != negative else -np.inf


def _constraint_on(x: Node, clade: Clade) -> Node:
    """In an unrooted tree, either side of a split can be the one that is held as a clade."""
    others = () if x.value.is_rooted else sorted(set(x.value.names) - set(clade.names))
    sides = tips_of(x, clade), tips_of(x, Clade(tuple(others)))
    return derive(_constraint, REAL, x, *sides, constant(clade.negative))


_DRAWS_FOR_A_START, _MOST_DRAWS = 5, 100_000


@dataclass(frozen=True, eq=False)
class Constrained(TreePrior):
    base: TreePrior
    clades: tuple[Clade, ...]
    initial: Tree | None = None

    def log_density(self, x: Node) -> Node:
        terms = [_constraint_on(x, clade) for clade in self.clades]
        return add_densities(self.base.log_density(x), *terms)

    def _broken(self, tree: Tree) -> list[Clade]:
        return [clade for clade in self.clades if not clade.holds_in(tree)]

    def _first_valid(self, make: Callable[[], Tree], tries: int) -> Tree | None:
        return next(
            (tree for tree in (make() for _ in range(tries)) if not self._broken(tree)), None
        )

    def draw(self, rng: Generator) -> Tree:
        if unconstrained(self).builds_exactly:
            return self.build(rng, ())
        if tree := self._first_valid(lambda: self.base.draw(rng), _MOST_DRAWS // len(self.taxa)):
            return tree
        raise RevError("no exact draw met the constraints; sample this distribution by MCMC")

    def start(self, rng: Generator) -> Tree:
        return (
            self.initial
            or self._first_valid(lambda: self.base.start(rng), _DRAWS_FOR_A_START)
            or self.build(rng, ())
        )

    def build(self, rng: Generator, clades: Sequence[Clade]) -> Tree:
        if tree := self._first_valid(lambda: self.base.build(rng, [*self.clades, *clades]), 100):
            return tree
        raise RevError("no tree was found that avoids the negative constraints")

    def explain(self, value: Tree) -> str:
        broken = self._broken(value)
        return (
            f"the tree breaks the constraint {broken[0].describe()}"
            if broken
            else self.base.explain(value)
        )

    # All else is the base distribution's.

    @property
    def root_age(self) -> Node | None:
        return self.base.root_age

    def accept(self, value: Tree) -> Tree:
        return self.base.accept(value)

    def adopt(self, value: Tree) -> None:
        self.base.adopt(value)

    def follow(self, x: Node) -> Update | None:
        return self.base.follow(x)

    def logged(self, x: Node) -> Node:
        return self.base.logged(x)

    def stretch(self, tree: Tree, factor: float) -> Tree:
        return self.base.stretch(tree, factor)

    def interval_ages(self, tree: Node, rate: str) -> Node:
        return self.base.interval_ages(tree, rate)


def unconstrained(prior: Prior) -> Prior | TreePrior:
    return unconstrained(prior.base) if isinstance(prior, Constrained) else prior


def constrain(
    base: Distribution, clades: Sequence[Clade] | None, initial: Tree | None = None
) -> Distribution:
    if not isinstance(base, TreePrior) or not base.taxa:
        raise RevError(f"constraints need a distribution of trees with taxa, unlike {base.name}")
    if not clades and not initial:
        return base
    for clade in clades or ():
        clade.tips_in(names_of(base.taxa))
    require_compatible(clades or ())
    if initial:
        initial = base.accept(initial)
        base.adopt(initial)
    return Constrained(
        base.taxa, base, tuple(clades or ()), initial, name=base.name, type=base.type
    )


@distribution_family("dnConstrainedTopology")
def constrained_topology(
    treeDistribution: DistributionValue,
    constraints: Clades = None,
    initialTree: OptionalTree = None,
) -> Distribution:
    """A distribution of trees, with a density of zero wherever a clade is not monophyletic. As in
    RevBayes, the rest is not rescaled to a total of 1. `~` starts from a tree that is built to fit,
    if a few draws do not; the `r` form draws exactly, which is possible only for likely clades.

    Example:
        taxa <- [taxon("a"), taxon("b"), taxon("c"), taxon("d")]
        psi ~ dnConstrainedTopology(dnCoalescent(1, taxa), constraints=[clade("a", "b")])
    """
    return constrain(treeDistribution, constraints, initialTree)


@builtin(".getIntervalAges")
def interval_ages(tree: Annotated[Node, TREE, Variable()], rate: String = "") -> Node:
    """The ages at which the intervals of a tree's skyline prior meet, from young to old. One that
    the tree's events do not reach is infinite. For a birth-death prior they are those of all its
    rates together, unless `rate` names one, such as "R".

    Example:
        taxa <- [taxon("a"), taxon("b"), taxon("c"), taxon("d")]
        psi ~ dnCoalescentSkyline(theta=[3, 1], events_per_interval=[2, 1], taxa=taxa)
        times := psi.getIntervalAges()
    """
    prior = distribution_of(tree)
    if not isinstance(prior, TreePrior):
        raise RevError(f"{prior.name} has no intervals")
    return prior.interval_ages(tree, rate)
