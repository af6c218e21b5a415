"""What all priors on time trees share."""

from dataclasses import dataclass
from typing import Annotated

from revpy.errors import RevError
from revpy.graph.distribution import Distribution, distribution_of
from revpy.graph.nodes import Node
from revpy.graph.types import TREE
from revpy.language.annotations import Variable
from revpy.language.registry import builtin
from revpy.phylo.taxa import Taxon, match_names, names_of, require_distinct
from revpy.phylo.tree import Tree


@dataclass(frozen=True, eq=False)
class TreePrior(Distribution):
    taxa: tuple[Taxon, ...]

    def __post_init__(self) -> None:
        if len(self.taxa) < 2:
            raise RevError(f"{self.name} needs at least two taxa")
        require_distinct(names_of(self.taxa), "taxa")

    def accept(self, value: Tree) -> Tree:
        match_names(names_of(self.taxa), value.names, f"the taxa of {self.name}", "the tree")
        return value

    def interval_ages(self, tree: Node) -> Node:
        raise RevError(f"{self.name} has no intervals")


@builtin(".getIntervalAges")
def interval_ages(tree: Annotated[Node, TREE, Variable()]) -> Node:
    """The ages at which the intervals of a tree's skyline prior meet, from young to old. One that
    the tree's events do not reach is infinite.

    Example:
        taxa <- [taxon("a"), taxon("b"), taxon("c"), taxon("d")]
        psi ~ dnCoalescentSkyline(theta=[3, 1], events_per_interval=[2, 1], taxa=taxa)
        times := psi.getIntervalAges()
    """
    prior = distribution_of(tree)
    if not isinstance(prior, TreePrior):
        raise RevError(f"{prior.name} has no intervals")
    return prior.interval_ages(tree)
