"""A distribution that is shifted or scaled by arithmetic, as in `age - dnExponential(1)`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from revpy.builtins.distributions import (
    DistributionValue,
    known_at_least,
    require_numbers,
)
from revpy.builtins.functions.operators import add, divide, multiply, negate, subtract
from revpy.errors import RevError
from revpy.graph.distribution import Distribution
from revpy.graph.nodes import Node, constant, derive
from revpy.graph.types import REAL, REAL_POS
from revpy.language.annotations import ONE, ZERO, RealNode
from revpy.language.registry import builtin
from revpy.machine.kernels import kernel


@kernel
def _per_unit(ln_density: float, scale: float) -> float:
    return ln_density - np.log(abs(scale))


@dataclass(frozen=True, eq=False)
class Affine(Distribution):
    """shift + scale × the base's variable."""

    base: Distribution
    shift: Node
    scale: Node

    def log_density(self, x: Node) -> Node:
        inner = derive(divide, REAL, derive(subtract, REAL, x, self.shift), self.scale)
        return derive(_per_unit, REAL, self.base.log_density(inner), self.scale)

    def draw(self, rng: Generator) -> float:
        return self.shift.value + self.scale.value * self.base.draw(rng)

    def sample(self) -> Node:
        return derive(
            add, self.type, self.shift, derive(multiply, REAL, self.scale, self.base.sample())
        )


def _affine(base: Distribution, shift: Node, scale: Node) -> Distribution:
    require_numbers(base, "arithmetic")
    if base.type.whole:
        raise RevError(f"arithmetic needs a distribution of real numbers, unlike {base.name}")
    positive = base.type.low >= 0 and known_at_least(shift, 0) and known_at_least(scale, 0)
    return Affine(
        base, shift, scale, name=f"a transformed {base.name}", type=REAL_POS if positive else REAL
    )


Terms = Callable[[Node], tuple[Node, Node]]


def _declare(symbol: str, on_right: Terms, on_left: Terms | None) -> None:
    """Each function gives the shift and the scale, from a number on that side of the symbol."""

    @builtin(symbol)
    def number_on_right(base: DistributionValue, number: RealNode) -> DistributionValue:
        return _affine(base, *on_right(number))

    if on_left:

        @builtin(symbol)
        def number_on_left(number: RealNode, base: DistributionValue) -> DistributionValue:
            return _affine(base, *on_left(number))


_declare("+", lambda x: (x, ONE), lambda x: (x, ONE))
_declare("-", lambda x: (derive(negate, REAL, x), ONE), lambda x: (x, constant(-1.0)))
_declare("*", lambda x: (ZERO, x), lambda x: (ZERO, x))
_declare("/", lambda x: (ZERO, derive(divide, REAL, ONE, x)), None)
