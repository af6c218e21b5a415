"""Markov random fields."""

from typing import Annotated

import numpy as np

from revpy.builtins.elementwise import VECTORISED
from revpy.builtins.functions.maths import natural_log
from revpy.errors import RevError
from revpy.graph.compose import empty_vector
from revpy.graph.nodes import Node, constant, derive, is_random
from revpy.graph.types import REAL, REAL_POS
from revpy.language.annotations import ZERO, Bool, Natural, RealNode, RealsNode
from revpy.language.registry import Call, builtin, settled
from revpy.machine.buffers import Buffer, fill, new_vector
from revpy.machine.kernels import Vector, kernel


@kernel
def _assemble(
    out: Buffer,
    start: float,
    increments: Vector,
    beta: float,
    predictors: Vector,
    start_is_log: bool,
    order: int,
    as_logs: bool,
) -> Vector:
    field = new_vector(out, len(increments) + 1)
    if 0 < len(predictors) < len(field) or (start < 0.0 and not start_is_log):
        return fill(field, np.nan)
    first = field[0] = (
        start if start_is_log == as_logs else np.log(start) if as_logs else np.exp(start)
    )
    level, step = 0.0, 0.0
    for i in range(len(increments)):
        step = increments[i] + (step if order == 2 else 0.0)
        level += step
        trend = beta * (predictors[i + 1] - predictors[0]) if len(predictors) else 0.0
        field[i + 1] = first + level + trend if as_logs else first * np.exp(level + trend)
    return field


def logarithms(values: Node) -> Node:
    """Those of a field come from its increments, for one logarithm in all."""
    if values.operation and values.operation.function is _assemble:
        return derive(_assemble, REAL.vector, *values.parents[:-1], constant(True))
    return derive(VECTORISED[natural_log], REAL.vector, values)


def require_order(order: int) -> None:
    if order not in (1, 2):
        raise RevError(f"the order of a field must be 1 or 2, not {order}")


@builtin("fnassembleContinuousMRF")
def assemble_field(
    call: Call,
    initialValue: RealNode,
    increments: RealsNode,
    beta: RealNode = ZERO,
    predictors: Annotated[Node | None, REAL.vector] = None,
    *,
    initialValueIsLogScale: Bool,
    order: Natural,
) -> Node:
    """The values exp(y) of a field, from its first value and its increments δ on the log scale.
    The result is one longer than δ, and never on the log scale.

    Order 1: yᵢ₊₁ = yᵢ + δᵢ + beta × (predictorᵢ₊₁ − predictorᵢ).
    Order 2: y₂ = y₁ + δ₁, and yᵢ₊₂ = 2yᵢ₊₁ − yᵢ + δᵢ₊₁.

    Example:
        fnassembleContinuousMRF(100, [0.1, -0.2], initialValueIsLogScale=FALSE, order=1)
    """
    require_order(order)
    if predictors and len(predictors.value) <= len(increments.value):
        raise RevError(f"a field of {len(increments.value) + 1} values needs as many predictors")
    if not initialValueIsLogScale and initialValue.value < 0 and not is_random(initialValue):
        raise RevError("initialValue is negative; is it on the log scale?")
    if "beta" in call.given and not predictors:
        call.workspace.warn("beta has no effect without predictors", call.at)
    if predictors and order == 2:
        call.workspace.warn("a field of order 2 does not use its predictors", call.at)
        predictors = None
    inputs = (initialValue, increments, beta, predictors or empty_vector())
    options = (constant(initialValueIsLogScale), constant(order), constant(False))
    return settled(derive(_assemble, REAL_POS.vector, *inputs, *options))
