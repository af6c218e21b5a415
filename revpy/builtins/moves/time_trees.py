"""Moves on the topology and the node ages of a time tree.

The tree's prior rejects a child that is not younger than its parent. The parent of a sampled
ancestor has no age of its own, so no move here changes that age or parts the two.
"""

from math import inf

import numpy as np
from numpy.random import Generator

from revpy.builtins.distributions.trees import has_free_root
from revpy.builtins.moves import move
from revpy.builtins.moves.numbers import CONCENTRATION, LN_FACTOR, beta_near
from revpy.errors import RevError
from revpy.graph.nodes import Node
from revpy.language.annotations import (
    NO_NUMBERS,
    RealPos,
    RealVariable,
    RealVariables,
    TreeVariable,
)
from revpy.machine import draws
from revpy.machine.buffers import fill
from revpy.machine.journal import position, roll_back
from revpy.machine.kernels import kernel
from revpy.machine.steps import Target, change_at, try_value
from revpy.phylo.tree_state import (
    NONE,
    TreeState,
    branch_length,
    exchange,
    has_free_age,
    is_sampled_ancestor,
    is_tip,
    list_subtree,
    older_child_age,
    regraft,
    root,
    scale_subtree,
    set_age,
    sibling,
    tip_count,
)


@kernel
def _grandchild(rng: Generator, tree: TreeState) -> int:
    """A node that has a grandparent, by way of its parent. There are always 2n − 4."""
    tips = tip_count(tree)
    if tips < 3:
        return NONE
    pick = draws.uniform_index(rng, 2 * (tips - 2))
    return tree.children[tips + pick // 2, pick % 2]


@kernel
def inner_node(rng: Generator, tree: TreeState) -> int:
    """An internal node other than the root, unless its age is not free."""
    tips = tip_count(tree)
    node = tips + draws.uniform_index(rng, tips - 2)
    return node if tips > 2 and has_free_age(tree, node) else NONE


@move("mvNarrow")
def narrow_exchange(rng: Generator, tree: TreeVariable) -> float:
    """Swap a node with its uncle, if the uncle is younger than its parent. No age changes.

    Example:
        psi ~ dnCoalescent(1, [taxon("a"), taxon("b"), taxon("c")])
        move = mvNarrow(psi, weight=3)
    """
    node = _grandchild(rng, tree)
    if node == NONE or is_sampled_ancestor(tree, node):
        return -inf
    uncle = sibling(tree, tree.parent[node])
    if tree.age[uncle] >= tree.age[tree.parent[node]]:
        return -inf
    exchange(tree, node, uncle)
    return 0.0


@kernel
def _rehang(rng: Generator, tree: TreeState, node: int, old_room: float, new_room: float) -> float:
    """Scale a subtree so that its top is uniform below its new parent."""
    if not has_free_age(tree, node):
        return 0.0
    factor = rng.random() * new_room / tree.age[node]
    return np.log(new_room / old_room) + (scale_subtree(tree, node, factor) - 1) * np.log(factor)


@move("mvNNI")
def nearest_neighbour(rng: Generator, tree: TreeVariable) -> float:
    """Swap a node with its uncle, and scale each subtree to a random age below its new parent.

    Example:
        psi ~ dnCoalescent(1, [taxon("a"), taxon("b"), taxon("c")])
        move = mvNNI(psi, weight=3)
    """
    node = _grandchild(rng, tree)
    if node == NONE:
        return -inf
    parent = tree.parent[node]
    uncle = sibling(tree, parent)
    if is_sampled_ancestor(tree, node) or is_sampled_ancestor(tree, uncle):
        return -inf
    low, high = tree.age[parent], tree.age[tree.parent[parent]]
    exchange(tree, node, uncle)
    return _rehang(rng, tree, node, low, high) + _rehang(rng, tree, uncle, high, low)


@move("mvFNPR")
def prune_and_regraft(rng: Generator, tree: TreeVariable) -> float:
    """Move a node's parent, at its present age, onto another branch that spans that age.

    Example:
        psi ~ dnCoalescent(1, [taxon("a"), taxon("b"), taxon("c")])
        move = mvFNPR(psi)
    """
    node = _grandchild(rng, tree)
    if node == NONE or is_sampled_ancestor(tree, sibling(tree, node)):
        return -inf
    age, count = tree.age[tree.parent[node]], 0
    for other in range(root(tree)):
        tree.work[count] = other
        count += tree.age[other] < age < tree.age[tree.parent[other]]
    if count == 0:
        return -inf
    # The way back has as many branches to choose from.
    regraft(tree, node, tree.work[draws.uniform_index(rng, count)])
    return 0.0


@move("mvGPR")
def gibbs_regraft(rng: Generator, target: Target, tree: TreeVariable) -> float:
    """`mvFNPR` that tries every such branch, and picks one in proportion to its posterior (Höhna
    and Drummond 2012).

    Example:
        psi ~ dnCoalescent(1, [taxon("a"), taxon("b"), taxon("c")])
        move = mvGPR(psi)
    """
    node = _grandchild(rng, tree)
    if node == NONE or is_sampled_ancestor(tree, sibling(tree, node)):
        return -inf
    chosen, best, age = NONE, draws.gumbel(rng), tree.age[tree.parent[node]]
    for other in range(root(tree)):
        if tree.age[other] < age < tree.age[tree.parent[other]]:
            mark = position(target.undo)
            regraft(tree, node, other)
            score = change_at(target) + draws.gumbel(rng)
            roll_back(target.undo, mark)
            if score > best:
                chosen, best = other, score
    if chosen == NONE:
        return -inf
    regraft(tree, node, chosen)
    return 0.0 if try_value(target, -inf) else -inf


@move("mvNodeTimeSlideUniform")
def slide_node(rng: Generator, tree: TreeVariable) -> float:
    """Draw the age of an internal node uniformly between its older child and its parent.

    Example:
        psi ~ dnCoalescent(1, [taxon("a"), taxon("b"), taxon("c")])
        move = mvNodeTimeSlideUniform(psi, weight=3)
    """
    node = inner_node(rng, tree)
    if node == NONE:
        return -inf
    floor = older_child_age(tree, node)
    set_age(tree, node, floor + rng.random() * (tree.age[tree.parent[node]] - floor))
    return 0.0


@move("mvSubtreeScale")
def scale_clade(rng: Generator, tree: TreeVariable) -> float:
    """Draw the age of an internal node uniformly between its oldest tip and its parent, and scale
    the internal nodes below it in proportion.

    Example:
        psi ~ dnCoalescent(1, [taxon("a"), taxon("b"), taxon("c")])
        move = mvSubtreeScale(psi)
    """
    node = inner_node(rng, tree)
    if node == NONE:
        return -inf
    floor = 0.0
    for i in range(list_subtree(tree, node)):
        if is_tip(tree, tree.work[i]):
            floor = max(floor, tree.age[tree.work[i]])
    factor = (floor + rng.random() * (tree.age[tree.parent[node]] - floor)) / tree.age[node]
    return (scale_subtree(tree, node, factor) - 1) * np.log(factor)


@move("mvRootTimeScaleBactrian")
def scale_root(rng: Generator, tree: TreeVariable) -> float:
    """Multiply the gap between the root and its older child by exp(b), where b has two humps at
    ±0.95.

    Example:
        psi ~ dnCoalescent(1, [taxon("a"), taxon("b"), taxon("c")])
        move = mvRootTimeScaleBactrian(psi)
    """
    top = root(tree)
    if not has_free_age(tree, top):
        return -inf
    floor, ln_factor = older_child_age(tree, top), draws.bactrian(rng)
    set_age(tree, top, floor + (tree.age[top] - floor) * np.exp(ln_factor))
    return ln_factor


def _root_variable(tree: Node, rootAge: Node, **_: Node) -> dict[str, Node]:
    if rootAge.type.is_number and has_free_root(tree):
        raise RevError(
            f"the root of {tree.name} is not tied to {rootAge.name}, so leave rootAge out"
        )
    return {}


@move("mvTreeScale", tuning=LN_FACTOR._replace(label="delta"), target=0.234, extras=_root_variable)
def scale_tree(
    rng: Generator, tree: TreeVariable, rootAge: RealVariable = NO_NUMBERS, delta: RealPos = 1.0
) -> float:
    """Multiply the ages of all internal nodes by exp(δ(u − ½)). The tips stay. If the tree's prior
    takes the root's age as a variable, pass that as `rootAge`.

    Example:
        psi ~ dnCoalescent(1, [taxon("a"), taxon("b"), taxon("c")])
        move = mvTreeScale(psi, delta=0.5)
    """
    ln_factor = draws.centred_uniform(rng, delta)
    scaled = scale_subtree(tree, root(tree), np.exp(ln_factor))
    fill(rootAge, tree.age[root(tree)])
    return scaled * ln_factor


@move("mvRootTimeSlideUniform")
def slide_root(rng: Generator, tree: TreeVariable, origin: RealPos) -> float:
    """Draw the age of the root uniformly between its older child and the origin.

    Example:
        psi ~ dnFBDP(originAge=5, lambda=1, mu=0.5, psi=0.5, rho=1, taxa=[taxon("a"), taxon("b")])
        move = mvRootTimeSlideUniform(psi, 5)
    """
    top = root(tree)
    if not has_free_age(tree, top) or tree.age[top] > origin:
        return -inf
    floor = older_child_age(tree, top)
    set_age(tree, top, floor + rng.random() * (origin - floor))
    return 0.0


@move("mvNodeTimeScale", tuning=LN_FACTOR, target=0.234)
def scale_node(rng: Generator, tree: TreeVariable, lambda_: RealPos = 1.0) -> float:
    """Multiply the gap between an internal node and its older child by exp(λ(u − ½)).

    Example:
        psi ~ dnCoalescent(1, [taxon("a"), taxon("b"), taxon("c")])
        move = mvNodeTimeScale(psi)
    """
    node = inner_node(rng, tree)
    if node == NONE:
        return -inf
    floor, ln_factor = older_child_age(tree, node), draws.centred_uniform(rng, lambda_)
    set_age(tree, node, floor + (tree.age[node] - floor) * np.exp(ln_factor))
    return ln_factor


@kernel
def _beta_step(rng: Generator, tree: TreeState, node: int, delta: float, offset: float) -> float:
    floor = older_child_age(tree, node)
    room = tree.age[tree.parent[node]] - floor
    share, ln_ratio = beta_near(rng, (tree.age[node] - floor) / room, delta, offset)
    set_age(tree, node, floor + share * room)
    return ln_ratio


@move("mvNodeTimeSlideBeta", tuning=CONCENTRATION)
def slide_node_beta(
    rng: Generator, tree: TreeVariable, delta: RealPos = 1.0, offset: RealPos = 2.0
) -> float:
    """`mvBetaProbability` on where an internal node lies between its older child and its parent.

    Example:
        psi ~ dnCoalescent(1, [taxon("a"), taxon("b"), taxon("c")])
        move = mvNodeTimeSlideBeta(psi)
    """
    node = inner_node(rng, tree)
    return -inf if node == NONE else _beta_step(rng, tree, node, delta, offset)


def _one_rate_each(tree: Node, rates: Node, **_: Node) -> dict[str, Node]:
    if len(rates.value) != tree.value.root:
        raise RevError(
            f"the tree has {tree.value.root} branches, but there are {len(rates.value)} rates"
        )
    return {}


@move("mvRateAgeBetaShift", "mvNodeRateTimeSlideBeta", tuning=CONCENTRATION, extras=_one_rate_each)
def shift_age_and_rates(
    rng: Generator, tree: TreeVariable, rates: RealVariables, delta: RealPos = 1.0
) -> float:
    """Move an internal node's age, and change the rates of its three branches so that each keeps
    its expected number of substitutions.

    Example:
        psi ~ dnCoalescent(1, [taxon("a"), taxon("b"), taxon("c")])
        for (i in 1:4) rates[i] ~ dnExponential(1)
        move = mvRateAgeBetaShift(psi, rates)
    """
    node = inner_node(rng, tree)
    if node == NONE:
        return -inf
    left, right = tree.children[node, 0], tree.children[node, 1]
    before = (branch_length(tree, node), branch_length(tree, left), branch_length(tree, right))
    ln_ratio = _beta_step(rng, tree, node, delta, 1.0)
    for i, branch in enumerate((node, left, right)):
        factor = before[i] / branch_length(tree, branch)
        rates[branch] *= factor
        ln_ratio += np.log(factor)
    return ln_ratio
