"""Felsenstein's pruning, recomputing only the nodes above what a proposal changed."""

from typing import Annotated

import numpy as np

from revpy.machine.addresses import WORD, address_of
from revpy.machine.journal import is_fresh, keep_element
from revpy.machine.kernels import Vector, kernel
from revpy.machine.lanes import LANES_BYTES, QUAD, QUAD_BYTES
from revpy.machine.steps import Touched
from revpy.phylo import site_model
from revpy.phylo.partials import (
    Partials,
    combine_any,
    combine_four,
    join_at_root,
    sum_sites,
    unscaled,
)
from revpy.phylo.pruning_cache import (
    NEW_BRANCH,
    PARTIALS,
    REGROUP,
    REWIRED,
    STALE,
    TRANSITIONS,
    PruningCache,
    held,
    renew,
)
from revpy.phylo.site_repeats import class_pairs, is_rewired, regroup
from revpy.phylo.tree_state import TreeState, branch_count, branch_length, edit_count, is_tip, root


@kernel
def log_likelihood(
    cache: PruningCache,
    tree: TreeState,
    model: Vector,
    branch_rates: Vector,
    p_invariant: float,
    new_model: Annotated[bool, Touched("model")],
    new_rates: Annotated[bool, Touched("branch_rates")],
) -> float:
    """`branch_rates` is one rate for all branches, or one for each."""
    size = cache.code_lanes.shape[1] // QUAD
    blocks = site_model.block_count(model, size)
    if blocks == 0 or (len(branch_rates) != 1 and len(branch_rates) < branch_count(tree)):
        return np.nan
    fresh = is_fresh(cache.undo)
    if fresh:
        for node in range(len(tree.age)):
            cache.flags[node] = STALE | REWIRED | REGROUP
    valid = _mark_changes(cache, tree, branch_rates, fresh or new_model, new_rates)
    stale = _list_stale(cache, tree)
    if cache.flags[root(tree)] & REGROUP:
        regroup(cache, tree, stale, fresh)
    for place in range(stale - 1, 0, -1):
        _update(cache, tree, cache.order[place], model, size, blocks)
    for place in range(stale):
        cache.flags[cache.order[place]] = 0
    return _at_root(cache, tree, model, size, blocks, p_invariant) if valid else -np.inf


@kernel
def _mark(cache: PruningCache, tree: TreeState, node: int, flags: int) -> None:
    """Give a node and its ancestors these flags."""
    while node >= 0 and cache.flags[node] & flags != flags:
        cache.flags[node] |= flags
        node = tree.parent[node]


@kernel
def _check_branch(
    cache: PruningCache, tree: TreeState, node: int, rates: Vector, force: bool
) -> bool:
    distance = branch_length(tree, node) * rates[node if node < len(rates) else 0]
    if force or distance != cache.distance[node]:
        keep_element(cache.undo, cache.distance, node)
        cache.distance[node] = distance
        cache.flags[node] |= NEW_BRANCH
        _mark(cache, tree, node, STALE)
    return distance >= 0.0


@kernel
def _mark_changes(
    cache: PruningCache, tree: TreeState, rates: Vector, new_model: bool, new_rates: bool
) -> bool:
    """Flag what must be recomputed, and say whether no branch has a negative length."""
    valid = True
    if new_model or new_rates:
        for node in range(root(tree)):
            valid &= _check_branch(cache, tree, node, rates, new_model)
    for i in range(0 if is_fresh(cache.undo) else edit_count(tree)):
        node = tree.edited[i]
        if is_rewired(cache, tree, node):
            cache.flags[node] |= REWIRED
            _mark(cache, tree, node, STALE | REGROUP)
        for below in (node, tree.children[node, 0], tree.children[node, 1]):
            if 0 <= below < root(tree):
                valid &= _check_branch(cache, tree, below, rates, False)
    return valid


@kernel
def _list_stale(cache: PruningCache, tree: TreeState) -> int:
    """Put the root and the stale nodes into `cache.order`, depth first."""
    cache.stack[0], depth, count = root(tree), 1, 0
    while depth > 0:
        depth -= 1
        node = cache.order[count] = cache.stack[depth]
        count += 1
        for child in (tree.children[node, 0], tree.children[node, 1]):
            if child >= 0 and cache.flags[child] & STALE:
                cache.stack[depth] = child
                depth += 1
    return count


@kernel
def _partials(cache: PruningCache, node: int, size: int, blocks: int) -> Partials:
    values, class_bytes = held(cache, node, PARTIALS), blocks * size * QUAD_BYTES
    exponents = values + len(class_pairs(cache, node)) * class_bytes
    return Partials(values, exponents, class_bytes, size * QUAD_BYTES)


@kernel
def _update(
    cache: PruningCache, tree: TreeState, node: int, model: Vector, size: int, blocks: int
) -> None:
    work, class_bytes = address_of(cache.work), blocks * size * QUAD_BYTES
    if cache.flags[node] & NEW_BRANCH:
        target = renew(cache, node, TRANSITIONS, size * class_bytes)
        site_model.transition_matrices(target, model, size, blocks, cache.distance[node], work)
    if is_tip(tree, node):
        codes, exponents = address_of(cache.code_lanes), address_of(cache.code_exponents)
        left = right = Partials(codes, exponents, size * QUAD_BYTES, 0)
    else:
        left = _partials(cache, tree.children[node, 0], size, blocks)
        right = _partials(cache, tree.children[node, 1], size, blocks)
    pairs, transitions = class_pairs(cache, node), held(cache, node, TRANSITIONS)
    renew(cache, node, PARTIALS, len(pairs) * (class_bytes + WORD))
    out = _partials(cache, node, size, blocks)
    if class_bytes == LANES_BYTES:
        combine_four(out, left, right, pairs, transitions)
    else:
        combine_any(out, left, right, pairs, transitions, work)


@kernel
def _at_root(
    cache: PruningCache, tree: TreeState, model: Vector, size: int, blocks: int, p_invariant: float
) -> float:
    weights = site_model.root_weights(model, size, blocks)
    frequencies = cache.work
    for state in range(size):
        frequencies[state] = 0.0
        for block in range(blocks):
            for lane in range(QUAD):
                frequencies[state] += weights[(block * size + state) * QUAD + lane]
    for code in range(len(cache.invariant)):
        share = 0.0
        for state in range(size):
            share += frequencies[state] * cache.code_lanes[code, state * QUAD]
        cache.invariant[code] = p_invariant * share

    top, p_variable = root(tree), 1.0 - p_invariant
    left = _partials(cache, tree.children[top, 0], size, blocks)
    right = _partials(cache, tree.children[top, 1], size, blocks)
    sites, exponents, observed = cache.sites, cache.site_exponents, len(cache.weights)
    join_at_root(sites, exponents, left, right, class_pairs(cache, top), address_of(weights))
    result = sum_sites(
        sites, exponents, cache.weights, p_variable, cache.invariant, cache.shared_code
    )
    # Lewis (2001): where only variable sites were kept, divide by the chance of being one.
    for mask in range(len(cache.conditioned)):
        k, constant = (len(sites) - observed) // len(cache.conditioned), 0.0
        for i in range(observed + mask * k, observed + (mask + 1) * k):
            constant += unscaled(sites[i], exponents[i])
        result -= cache.conditioned[mask] * np.log(p_variable * (1.0 - constant))
    return result
