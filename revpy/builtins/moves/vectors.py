"""Moves on several numbers at once. A vector may be one variable, or be made of many."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from numpy.random import Generator

from revpy.builtins.distributions.trees import has_free_root
from revpy.builtins.functions.statistics import mean
from revpy.builtins.moves import move, update, widen
from revpy.builtins.moves.numbers import LN_FACTOR
from revpy.errors import RevError
from revpy.graph.distribution import Update
from revpy.graph.moves import Move, Tuning
from revpy.graph.nodes import Node, constant, derive
from revpy.graph.types import INTEGER, MOVE, REAL, TIME_TREE, Layout
from revpy.language.annotations import (
    NO_NUMBERS,
    ONE,
    Bool,
    Labels,
    Naturals,
    RealPos,
    RealPosNode,
    RealVariables,
    TreeVariable,
    Variable,
)
from revpy.language.registry import Call, builtin
from revpy.language.scope import require_index
from revpy.machine import draws
from revpy.machine.kernels import Vector, kernel
from revpy.machine.steps import Changes
from revpy.phylo.tree_state import root, scale_subtree

WINDOW = Tuning("delta", widen, highest=1e12)


def _chosen_elements(x: Node, elements: Node, **_: Node) -> dict[str, Node]:
    chosen = elements.value if len(elements.value) else range(1, len(x.value) + 1)
    for index in chosen:
        require_index(index, len(x.value), x.name)
    return {"elements": constant(chosen, REAL.vector)}


@move("mvVectorSlide", tuning=WINDOW, extras=_chosen_elements)
def vector_slide(
    rng: Generator,
    x: RealVariables,
    elements: Naturals = NO_NUMBERS,
    delta: RealPos = 1.0,
) -> float:
    """Add the same δ(u − ½) to all elements, or to those whose indices are given.

    Example:
        for (i in 1:3) x[i] ~ dnNormal(0, 1)
        move = mvVectorSlide(x)
    """
    step = draws.centred_uniform(rng, delta)
    for index in elements:
        x[int(index) - 1] += step
    return 0.0


@kernel
def scale_all(x: Annotated[Vector, Changes()], ln_factor: float, sign: float) -> float:
    factor = np.exp(sign * ln_factor)
    for i in range(len(x)):
        x[i] *= factor
    return len(x) * sign * ln_factor


@move("mvVectorScale", tuning=LN_FACTOR, target=0.23)
def vector_scale(rng: Generator, x: RealVariables, lambda_: RealPos = 1.0) -> float:
    """Multiply all elements by the same exp(λ(u − ½)).

    Example:
        for (i in 1:3) x[i] ~ dnExponential(1)
        move = mvVectorScale(x)
    """
    return scale_all(x, draws.centred_uniform(rng, lambda_), 1.0)


@move("mvVectorSingleElementScale", tuning=LN_FACTOR)
def single_element_scale(rng: Generator, x: RealVariables, lambda_: RealPos = 1.0) -> float:
    """`mvScale` on one element, picked at random.

    Example:
        x ~ dnIID(3, dnExponential(1))
        move = mvVectorSingleElementScale(x)
    """
    ln_factor = draws.centred_uniform(rng, lambda_)
    x[draws.uniform_index(rng, len(x))] *= np.exp(ln_factor)
    return ln_factor


@move("mvVectorSingleElementSlide", tuning=WINDOW._replace(label="lambda"))
def single_element_slide(rng: Generator, x: RealVariables, lambda_: RealPos = 1.0) -> float:
    """Add λ(u − ½) to one element, picked at random.

    Example:
        x ~ dnIID(3, dnNormal(0, 1))
        move = mvVectorSingleElementSlide(x)
    """
    x[draws.uniform_index(rng, len(x))] += draws.centred_uniform(rng, lambda_)
    return 0.0


@move(
    "mvShrinkExpand",
    tuning=LN_FACTOR,
    target=0.23,
)
def shrink_expand(
    rng: Generator,
    x: RealVariables,
    sd: Annotated[Vector, REAL, Variable(), Changes()] = NO_NUMBERS,
    lambda_: RealPos = 1.0,
) -> float:
    """Scale the elements' distances from their mean by exp(λ(u − ½)), and with them `sd`.

    Example:
        sd ~ dnExponential(1)
        for (i in 1:3) x[i] ~ dnNormal(0, sd)
        move = mvShrinkExpand(x, sd=sd)
    """
    ln_factor, centre = draws.centred_uniform(rng, lambda_), mean(x)
    factor = np.exp(ln_factor)
    for i in range(len(x)):
        x[i] = centre + factor * (x[i] - centre)
    # The mean stays, so one dimension of x is not scaled.
    return (len(x) - 1) * ln_factor + scale_all(sd, ln_factor, 1.0)


@move("mvCountExchange", tuning=Tuning("delta", widen, 1.0, 1e9))
def exchange_counts(
    rng: Generator,
    x: Annotated[Vector, INTEGER.vector, Variable(), Changes()],
    delta: RealPos = 1.0,
) -> float:
    """Take from 1 to δ from one element of a vector of counts, and add it to another, so that their
    total stays. RevBayes does not have it.

    Example:
        groups ~ dnDirichletMultinomial([1, 1, 1], 20)
        move = mvCountExchange(groups)
    """
    giver, amount = draws.uniform_index(rng, len(x)), 1.0 + np.floor(rng.random() * delta)
    x[giver] -= amount
    x[(giver + 1 + draws.uniform_index(rng, len(x) - 1)) % len(x)] += amount
    return 0.0


@move("mvUpDownScale", tuning=LN_FACTOR)
def up_down_scale(lambda_: RealPosNode = ONE) -> list[Update]:
    """Multiply some variables by exp(λ(u − ½)) and divide others by it; `addVariable` names them.
    A tree is scaled by the ages of all its internal nodes, the root among them.

    Example:
        rate ~ dnExponential(1)
        psi ~ dnCoalescent(1, [taxon("a"), taxon("b"), taxon("c")])
        move = mvUpDownScale(weight=5)
        move.addVariable(rate, up=TRUE)
        move.addVariable(psi, up=FALSE)
    """
    return []


@move("mvUpDownSlide", tuning=WINDOW)
def up_down_slide(delta: RealPosNode = ONE) -> list[Update]:
    """Add δ(u − ½) to some variables and subtract it from others; `addVariable` names them.

    Example:
        a ~ dnNormal(0, 1)
        b ~ dnNormal(-a, 0.1)
        move = mvUpDownSlide()
        move.addVariable(a, up=TRUE)
        move.addVariable(b, up=FALSE)
    """
    return []


@kernel
def _scale_tree(x: TreeVariable, ln_factor: float, sign: float, free_root: bool) -> float:
    """A root that is tied to a variable counts once, with that variable."""
    scaled = scale_subtree(x, root(x), np.exp(sign * ln_factor))
    return (scaled if free_root else scaled - 1) * sign * ln_factor


@kernel
def _shift_all(x: Annotated[Vector, Changes()], step: float, sign: float) -> float:
    for i in range(len(x)):
        x[i] += sign * step
    return 0.0


def replace_move(call: Call, variable: Node, changed: Move) -> None:
    unused = call.workspace.unused_moves
    unused[:] = [*(other for other in unused if other is not variable.value), changed]
    variable.set_value(changed)


@builtin(".addVariable")
def add_variable(
    call: Call,
    joint: Annotated[Node, MOVE],
    var: Annotated[Node, REAL, REAL.vector, TIME_TREE, Variable(), Labels("tree")],
    up: Bool,
) -> None:
    """Add a variable to `mvUpDownScale` or `mvUpDownSlide`. Do so before the move is appended to
    the vector of moves, which takes a copy.

    Example:
        x ~ dnExponential(1)
        move = mvUpDownScale()
        move.addVariable(x, up=TRUE)
    """
    old: Move = joint.value
    is_tree = var.type.layout is Layout.TREE
    bodies = {"mvUpDownScale": _scale_tree if is_tree else scale_all, "mvUpDownSlide": _shift_all}
    if old.name not in bodies or (is_tree and old.name == "mvUpDownSlide") or not old.tuned:
        raise RevError(f"{old.name} cannot take {var.name} in this way")
    # Every variable's update reads the one draw.
    step = (
        old.updates[0].inputs[1] if old.updates else derive(draws.centred_uniform, REAL, old.tuned)
    )
    inputs = {"ln_factor": step, "step": step, "sign": constant(1.0 if up else -1.0)}
    added = update(bodies[old.name], x=var, free_root=constant(has_free_root(var)), **inputs)
    replace_move(call, joint, replace(old, updates=(*old.updates, added)))
