"""What a summary needs of each tree in a large sample, read without a Python step for each node."""

import re
from collections.abc import Mapping
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from revpy.io.newick import ages_from_depths
from revpy.machine.kernels import Vector
from revpy.phylo.tree import Tree

_MARKS = b"(),:;"
_NOT_MARKS = bytes(set(range(256)) - set(_MARKS))
_MARKS_TO_COMMAS = bytes.maketrans(_MARKS, b",,,,,")
# What is left of a tree without its names, numbers and comments.
_SKELETON = re.compile(rb"(?:\(*+:(?:\):)*+,)++:(?:\):)*\):?;")


class Outline(NamedTuple):
    """The clade of fork i is the tips `order[first[i]:stop[i]]`. The root is the last fork."""

    order: NDArray[np.int32]
    first: NDArray[np.int32]
    stop: NDArray[np.int32]
    age: Vector  # of the tips by their numbers, then of the forks; in a phylogram, their lengths
    ancestral: NDArray[np.bool_]  # whether each tip is as old as its parent


def outline_of(tree: Tree) -> Outline:
    nodes = tree.preorder()
    order = [node for node in nodes if node < tree.tips]
    first = np.zeros(len(nodes), dtype=np.int32)
    first[order] = np.arange(tree.tips)
    stop = first + 1
    for node in reversed(nodes):
        if node >= tree.tips:
            left, right = tree.children[node]
            first[node], stop[node] = first[left], stop[right]
    lengths = tree.branch_lengths()
    age = tree.age if tree.is_timed else np.append(lengths, 0.0)
    ancestral = lengths[: tree.tips] == 0
    return Outline(
        np.array(order, dtype=np.int32), first[tree.tips :], stop[tree.tips :], age, ancestral
    )


def read_outline(text: str, numbers: Mapping[bytes, int], tips: int) -> Outline | None:
    """The outline of a binary tree with a length on each branch and no labels on forks, whose names
    are, as written, in `numbers`. Anything else gives None, and is left to the full parser."""
    bare = _without_comments(text.encode()).strip()
    skeleton, nodes = bare.translate(None, _NOT_MARKS), 2 * tips - 1
    if skeleton.count(b")") != tips - 1 or not _SKELETON.fullmatch(skeleton):
        return None
    # Word i comes before mark i. A name ends at a colon, and a length follows one.
    marks, words = np.frombuffer(skeleton, np.uint8), bare.translate(_MARKS_TO_COMMAS).split(b",")
    opens, closes, colons = marks == ord("("), marks == ord(")"), marks == ord(":")
    ends_name = colons.copy()
    ends_name[1:] &= ~closes[:-1]
    names = itemgetter(*ends_name.nonzero()[0].tolist())(words)
    lengths = itemgetter(*(colons.nonzero()[0] + 1).tolist())(words)
    try:
        order = np.fromiter(map(numbers.__getitem__, names), np.int32)
        depth = np.fromiter(map(float, lengths), np.float64)
    except (KeyError, ValueError):
        return None
    stray = len(words) - words.count(b"") - len(names) - len(lengths)
    if stray or len(order) != tips or np.bincount(order).max() > 1:
        return None

    # Nodes come children first. On a stack of finished subtrees, a tip adds one and a fork joins
    # two: the node before it, and the last that left the stack as high as the fork does.
    at_nodes = (ends_name | closes).nonzero()[0]
    is_tip = ends_name[at_nodes]
    leaves, forks, seen = is_tip.nonzero()[0], (~is_tip).nonzero()[0], is_tip.cumsum(dtype=np.int32)
    height = 2 * seen - np.arange(1, nodes + 1)
    if height.min() < 1:
        return None
    by_height = height.argsort(kind="stable")
    leftmost, parent = np.arange(nodes), np.full(nodes, nodes - 1)
    leftmost[by_height[1:]] = by_height[:-1]
    parent[leftmost[forks]] = parent[forks - 1] = forks
    nesting = (opens.view(np.int8) - closes.view(np.int8)).cumsum()[at_nodes]
    if nesting[-1] or (nesting[:-1] != nesting[parent[:-1]] + 1).any():
        return None

    # Each round doubles the reach of a node's pointers: up to the root, and down to its first tip.
    leftmost[leaves] = leaves
    in_order = leaves[order.argsort()]
    depth = np.append(depth[: nodes - 1], 0.0)
    ancestral = depth[in_order] == 0
    if not np.abs(depth).max() < 1e300:
        return None
    for _ in range(int(nesting.max()).bit_length()):
        depth, parent, leftmost = depth + depth[parent], parent[parent], leftmost[leftmost]
    age = ages_from_depths(depth[np.concatenate([in_order, forks])], tips)
    return Outline(order, seen[leftmost[forks]] - 1, seen[forks], age, ancestral)


def _without_comments(text: bytes) -> bytes:
    """Nothing at all, unless the brackets take turns to open and close."""
    if b"[" not in text:
        return text
    codes = np.frombuffer(text, np.uint8)
    edges = ((codes == ord("[")) | (codes == ord("]"))).nonzero()[0]
    if codes[edges].tobytes() != b"[]" * (len(edges) // 2):
        return b""
    edges[1::2] += 1
    bounds = np.concatenate([[0], edges, [len(codes)]])
    outside = np.arange(len(edges) + 1) % 2 == 0
    return codes[outside.repeat(bounds[1:] - bounds[:-1])].tobytes()
