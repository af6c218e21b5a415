"""Slice sampling of one number (Neal 2003)."""

from math import inf

from numpy.random import Generator

from revpy.builtins.moves import move
from revpy.graph.moves import Evidence, Tuning
from revpy.graph.nodes import Node, constant, private
from revpy.graph.types import REAL, STRING
from revpy.language.annotations import RealPos, RealVariable
from revpy.language.signatures import Parameter
from revpy.machine import draws
from revpy.machine.kernels import Vector, kernel
from revpy.machine.steps import Target, change_at, try_value

# Limits keep a flat density from holding the move for ever. Neither changes its target.
_MOST_STEPS, _MOST_DOUBLINGS, _MOST_SHRINKINGS = 100, 30, 200
_DISTANCE, _MOVES = range(2)

_METHOD = Parameter(
    "search_method",
    ("search_method",),
    (STRING,),
    constant("doubling", STRING),
    choices=("doubling", "stepping_out"),
)


def _extras(search_method: Node, **_: Node) -> dict[str, Node]:
    doubling = constant(search_method.value == "doubling")
    return {"doubling": doubling, "learned": private([0, 0], REAL.vector)}


def _fit_window(evidence: Evidence) -> float:
    """Two points of a slice lie a third of its width apart, on average."""
    distance, moves = evidence.learned.tolist()
    evidence.learned[:] = 0.0
    return 4.0 * distance / moves / evidence.value if distance else 1.0


@kernel
def _inside(target: Target, x: Vector, value: float, level: float) -> bool:
    x[0] = value
    return change_at(target) > level


@kernel
def _reversible(
    target: Target, x: Vector, level: float, old: float, new: float, low: float, high: float,
    doublings: int,
) -> bool:  # fmt: skip
    """Whether doubling from the new point could have found the same interval."""
    parted = False
    for _ in range(doublings):
        middle = 0.5 * (low + high)
        parted |= (old < middle) != (new < middle)
        low, high = (low, middle) if new < middle else (middle, high)
        if parted and not (_inside(target, x, low, level) or _inside(target, x, high, level)):
            return False
    return True


@move(
    "mvSlice",
    tuning=Tuning("window", _fit_window, 1e-100, 1e100),
    extras=_extras,
    only_for_extras=[_METHOD],
)
def slice_sample(
    rng: Generator,
    target: Target,
    doubling: bool,
    learned: Vector,
    x: RealVariable,
    window: RealPos = 1.0,
) -> float:
    """Draw a level below the present posterior density, and then a point at which the density is
    above it (Neal 2003). The interval to draw from grows from a `window`, by doubling or in steps.
    It is never rejected, but computes the density several times.

    Example:
        x ~ dnExponential(1)
        move = mvSlice(x, window=0.5, search_method="stepping_out")
    """
    old, level = x[0], -rng.standard_exponential()
    low = old - window * rng.random()
    high, doublings = low + window, 0
    if doubling:
        low_inside, high_inside = _inside(target, x, low, level), _inside(target, x, high, level)
        while (low_inside or high_inside) and doublings < _MOST_DOUBLINGS:
            doublings += 1
            if rng.random() < 0.5:
                low -= high - low
                low_inside = _inside(target, x, low, level)
            else:
                high += high - low
                high_inside = _inside(target, x, high, level)
    else:
        down = draws.uniform_index(rng, _MOST_STEPS)
        up = _MOST_STEPS - 1 - down
        while down > 0 and _inside(target, x, low, level):
            low, down = low - window, down - 1
        while up > 0 and _inside(target, x, high, level):
            high, up = high + window, up - 1
    left, right = low, high
    for _ in range(_MOST_SHRINKINGS):
        new = left + (right - left) * rng.random()
        if _reversible(target, x, level, old, new, low, high, doublings):
            x[0] = new
            if try_value(target, level):
                learned[_DISTANCE] += abs(new - old)
                learned[_MOVES] += 1.0
                return 0.0
        left, right = (new, right) if new < old else (left, new)
    return -inf
