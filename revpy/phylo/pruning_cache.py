"""The site patterns of an alignment, and what pruning keeps of them between proposals."""

from typing import NamedTuple

import numpy as np

from revpy.errors import RevError
from revpy.machine import pool
from revpy.machine.journal import Undo, keep_element
from revpy.machine.kernels import ByteMatrix, Indices, Matrix, Vector, kernel
from revpy.machine.lanes import QUAD
from revpy.phylo.alignment import Alignment, StateSets
from revpy.phylo.site_model import padded

# Each node holds three blocks of memory, and a spare of each so that a rejection is a swap.
TRANSITIONS, CLASSES, PARTIALS = range(3)
ITEMS = 3

# What has to be done for a node in this call.
STALE, NEW_BRANCH, REWIRED, REGROUP = 1, 2, 4, 8

_PATTERNS_PER_PART, _MOST_PARTS = 1000, 16

ANY_STATE = 0  # the code of missing data


class PruningCache(NamedTuple):
    """Patterns are in order of weight. A code stands for a set of states.

    After the patterns come, for each row of `conditioned`, k unobservable ones without weight.
    """

    undo: Undo
    tip_codes: ByteMatrix  # [tip][pattern]
    weights: Vector  # the sites with each pattern
    shared_code: Indices  # for each pattern, the states that every tip allows
    conditioned: Vector  # the sites with each arrangement of missing data, if these must vary
    code_lanes: Matrix  # [code][state][lane]: 1 where the code allows the state
    code_exponents: Indices  # zeros
    invariant: Vector  # for each code, the chance of an invariant site in one of its states
    held: Indices  # [node][item]
    spare: Indices
    pool: Indices
    distance: Vector  # for each node, the branch length that its matrices are for
    flags: Indices
    order: Indices  # the stale nodes, parents first
    stack: Indices
    labels: Indices  # for each node, a block of class numbers while classes are rebuilt
    table: Indices  # a hash table of classes; its last element is the next unused entry
    sites: Vector  # the likelihood of each pattern
    site_exponents: Indices
    work: Vector


@kernel
def held(cache: PruningCache, node: int, item: int) -> int:
    return cache.held[node * ITEMS + item]


@kernel
def renew(cache: PruningCache, node: int, item: int, size: int) -> int:
    """Swap a node's block for its spare, with room for `size` bytes."""
    at = node * ITEMS + item
    block = cache.spare[at] = pool.resize(cache.undo, cache.pool, cache.spare[at], size)
    keep_element(cache.undo, cache.held, at)
    keep_element(cache.undo, cache.spare, at)
    cache.held[at], cache.spare[at] = block, cache.held[at]
    return block


def _distinct_columns(matrix: StateSets) -> tuple[StateSets, Indices]:
    """The distinct columns, in an order that puts similar ones together, and their counts."""
    columns = np.ascontiguousarray(matrix.T)
    keys = columns.view(np.dtype((np.void, columns.shape[1] * columns.itemsize))).ravel()
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    return matrix[:, first], counts


def _constant_patterns(patterns: StateSets, counts: Indices, k: int) -> tuple[StateSets, Vector]:
    """For each arrangement of missing data: its k constant patterns, and its number of sites."""
    missing = patterns == (1 << k) - 1
    masks, mask_of = np.unique(missing, axis=1, return_inverse=True)
    sites = np.bincount(mask_of.ravel(), weights=counts, minlength=masks.shape[1])
    constant = np.where(masks[:, :, None], (1 << k) - 1, 1 << np.arange(k))
    return constant.reshape(len(patterns), -1).astype(np.uint32), sites.astype(np.float64)


def new_caches(
    alignment: Alignment, k: int, *, ambiguous_as_missing: bool, only_variable: bool
) -> list[PruningCache]:
    """A cache for each part of an alignment whose rows are in the order of the tips, and a model of
    k states."""
    every = (1 << k) - 1
    sets = alignment.states & np.uint32(alignment.alphabet.missing)
    sets[sets == alignment.alphabet.missing] = every
    if (sets & every == 0).any():
        tip, site = np.argwhere(sets & every == 0)[0]
        raise RevError(
            f"character {site + 1} of {alignment.names[tip]} is in a state beyond the {k} of the "
            "rate matrix"
        )
    sets &= every
    if ambiguous_as_missing:
        sets[sets & (sets - 1) != 0] = every
    counted = (
        np.bitwise_and.reduce(sets, axis=0) == 0 if only_variable else (sets != every).any(axis=0)
    )
    patterns, counts = _distinct_columns(sets[:, counted])
    # The parts depend on the data alone, so that a run is the same on any number of cores.
    parts = min(2 ** max(0, (len(counts) // _PATTERNS_PER_PART).bit_length() - 1), _MOST_PARTS)
    return [
        _new_cache(patterns[:, part], counts[part], k, only_variable)
        for part in np.array_split(np.arange(len(counts)), parts)
    ]


def _new_cache(patterns: StateSets, counts: Indices, k: int, only_variable: bool) -> PruningCache:
    every, rarest_first = (1 << k) - 1, np.argsort(counts, kind="stable")
    patterns, counts, conditioned = patterns[:, rarest_first], counts[rarest_first], np.zeros(0)
    if only_variable:
        constant, conditioned = _constant_patterns(patterns, counts, k)
        patterns = np.hstack([patterns, constant])

    shared = np.bitwise_and.reduce(patterns, axis=0)
    codes = np.unique(np.concatenate([np.unique(patterns), shared, [every]]))
    if len(codes) > 256:
        raise RevError("the alignment has more than 256 different sets of states")

    def code_of(states: StateSets) -> Indices:
        return len(codes) - 1 - np.searchsorted(codes, states)

    size, nodes = padded(k), 2 * len(patterns) - 1
    allowed = codes[::-1, None] >> np.arange(size) & 1

    def zeros(length: int) -> Indices:
        return np.zeros(length, dtype=np.int64)

    table = zeros(2 ** int(4 * patterns.shape[1]).bit_length() + 1)
    table[-1] = 1
    return PruningCache(
        undo=Undo(0),
        tip_codes=code_of(patterns).astype(np.uint8),
        weights=counts.astype(np.float64),
        shared_code=code_of(shared),
        conditioned=conditioned,
        code_lanes=np.repeat(allowed, QUAD, axis=1).astype(np.float64),
        code_exponents=zeros(len(codes)),
        invariant=np.zeros(len(codes)),
        held=zeros(nodes * ITEMS),
        spare=zeros(nodes * ITEMS),
        pool=pool.new_pool(),
        distance=np.zeros(nodes),
        flags=zeros(nodes),
        order=zeros(nodes),
        stack=zeros(nodes),
        labels=zeros(nodes),
        table=table,
        sites=np.zeros(patterns.shape[1]),
        site_exponents=zeros(patterns.shape[1]),
        work=np.zeros(2 * size * QUAD),
    )
