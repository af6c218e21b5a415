"""What a summary needs of each tree in a large sample, read without a Python step for each node."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from revpy.io.newick import COMMENT, QUOTED, ages_from_depths
from revpy.machine.kernels import Vector
from revpy.phylo.tree import Tree

_COMMENT = re.compile(COMMENT)
# A name stands after "(" or ",", and before ":".
_TIP = re.compile(rf"([(,]\(*+)({QUOTED}|[^():,;'\"]++):")
# What is left of a tree when each name and its colon are "@", and the numbers are gone.
_SKELETON = re.compile(rb"(?:\(*+@(?:\):)*+,)++@(?:\):)*\):?;")
_NUMERALS = b"0123456789.eE+-"
_MARKS_TO_SPACES = bytes.maketrans(b"(),:;@", b"      ")


class Outline(NamedTuple):
    """The clade of fork i is the tips `order[first[i]:stop[i]]`. The root is the last fork."""

    order: NDArray[np.int32]
    first: NDArray[np.int32]
    stop: NDArray[np.int32]
    age: Vector  # of the tips by their numbers, and then of the forks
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
    ancestral = tree.branch_lengths()[: tree.tips] == 0
    return Outline(
        np.array(order, dtype=np.int32), first[tree.tips :], stop[tree.tips :], tree.age, ancestral
    )


def read_outline(text: str, numbers: Mapping[str, int], tips: int) -> Outline | None:
    """The outline of a binary tree with a length on each branch and no labels on forks, whose names
    are, as written, in `numbers`. Anything else gives None, and is left to the full parser."""
    parts = _TIP.split(_COMMENT.sub("", text).strip())
    names, parts[2::3] = parts[2::3], ["@"] * (len(parts) // 3)
    try:
        order = np.array(list(map(numbers.__getitem__, names)), dtype=np.int32)
        bare = "".join(parts).encode("ascii")
        written = np.array(bare.translate(_MARKS_TO_SPACES).split(), dtype=np.float64)
    except (KeyError, ValueError):
        return None
    skeleton, nodes = bare.translate(None, _NUMERALS), 2 * tips - 1
    if not (
        np.array_equal(np.sort(order), np.arange(tips))
        and _SKELETON.fullmatch(skeleton)
        and skeleton.count(b")") == tips - 1
        and len(written) == nodes - 1 + skeleton.endswith(b":;")
        and _lengths_are_in_place(bare, len(written))
    ):
        return None

    # Nodes come children first. On a stack of finished subtrees, a tip adds one and a fork joins
    # two: the node before it, and the last that left the stack as high as the fork does.
    marks = np.frombuffer(skeleton, dtype=np.uint8)
    is_node = (marks == ord("@")) | (marks == ord(")"))
    is_tip = marks[is_node] == ord("@")
    forks, height = np.flatnonzero(~is_tip), np.cumsum(2 * is_tip - 1)
    if height.min() < 1:
        return None
    by_height = np.argsort(height, kind="stable")
    leftmost, parent = np.arange(nodes), np.full(nodes, nodes - 1)
    leftmost[by_height[1:]] = by_height[:-1]
    parent[leftmost[forks]] = parent[forks - 1] = forks
    nesting = np.cumsum((marks == ord("(")).astype(np.int64) - (marks == ord(")")))[is_node]
    if nesting[-1] or (nesting[:-1] != nesting[parent[:-1]] + 1).any():
        return None

    # Each round doubles the reach of a node's pointers: up to the root, and down to its first tip.
    leftmost[is_tip] = np.flatnonzero(is_tip)
    depth = np.append(written[: nodes - 1], 0.0)
    ancestral = depth[is_tip] == 0
    for _ in range(int(nesting.max()).bit_length()):
        depth, parent, leftmost = depth + depth[parent], parent[parent], leftmost[leftmost]
    if not np.isfinite(depth).all():
        return None
    seen, place = np.cumsum(is_tip, dtype=np.int32), np.argsort(order)
    age = ages_from_depths(np.append(depth[is_tip][place], depth[forks]), tips)
    return Outline(order, seen[leftmost[forks]] - 1, seen[forks], age, ancestral[place])


def _lengths_are_in_place(bare: bytes, count: int) -> bool:
    """Whether each number follows a colon or a name. Numerals are the bytes that are not marks."""
    codes = np.frombuffer(bare, dtype=np.uint8)
    is_numeral = np.frombuffer(bare.translate(_MARKS_TO_SPACES), dtype=np.uint8) != ord(" ")
    opens = (codes == ord(":")) | (codes == ord("@"))
    return np.count_nonzero(opens[:-1] & is_numeral[1:]) == count
