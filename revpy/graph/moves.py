"""Moves, as a script sets them up."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from revpy.errors import Location, listing
from revpy.graph.compose import CONCATENATE, VECTOR
from revpy.graph.distribution import Holder, Update
from revpy.graph.nodes import Kind, Node
from revpy.machine.kernels import Vector


class Evidence(NamedTuple):
    """What a tuning rule sees: the acceptance rate since the last tuning, and its target."""

    rate: float
    target: float
    value: float
    learned: Vector  # the move's own record, which the rule may change


class Tuning(NamedTuple):
    """Which input of a move is tuned. The rule returns the factor by which to multiply it."""

    label: str
    rule: Callable[[Evidence], float]
    lowest: float = 1e-300
    highest: float = 1e300


@dataclass(frozen=True, eq=False)
class Move(Holder):
    """One proposal is all the `updates` in turn. Each returns its part of the log Hastings
    ratio."""

    name: str
    updates: tuple[Update, ...]
    weight: float = 1.0
    tuning: Tuning | None = None
    tuned: Node | None = None
    learned: Node | None = None
    tune: bool = False
    tune_target: float = 0.44
    location: Location | None = None

    def changed(self) -> list[Node]:
        nodes = [node for update in self.updates for node in update.changed()]
        return [x for node in nodes for x in variables_in(node) if x.name]

    def variables(self) -> list[Node]:
        """What it changes; hidden state counts only if there is nothing else."""
        return [x for x in self.changed() if x.kind is not Kind.LATENT] or self.changed()

    def describe(self) -> str:
        return f"{self.name} on {listing(x.name for x in self.variables())}, weight {self.weight:g}"


def variables_in(node: Node) -> list[Node]:
    """The nodes that a move on `node` changes: its elements, if it is made of them."""
    if node.operation in (VECTOR, CONCATENATE):
        return [variable for parent in node.parents for variable in variables_in(parent)]
    return [node]
