"""Trees in Newick. Nothing here recurses, so a ladder of any depth is safe."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from revpy.errors import Location, RevError, listing
from revpy.io.nexus import COMMENT, QUOTED, quote, unquote
from revpy.machine.kernels import Indices, Vector
from revpy.phylo.phylograms import unrooted
from revpy.phylo.taxa import Taxon, require_distinct
from revpy.phylo.tree import Tree

_COMMENTS = rf"(?:{COMMENT}\s*+)*+"
_WORD = r"[^()\[\],:;]"
# One match for each node, children first: any "(" before it, its name, comments, its length, and
# the mark that ends it. The last alternative catches whatever fits none of this. It is compiled on
# first use, since a script that reads no tree should not wait for that.
_NODE = (
    rf"\s*+((?:{_COMMENTS}\(\s*+)*+)(?:{_COMMENTS}(?={_WORD}))?+({QUOTED}|{_WORD}*+)\s*+"
    rf"({_COMMENTS})(?::\s*+{_COMMENTS}({_WORD}*+){_COMMENTS})?+([,);])|(?s:.+)"
)
_INDEX = re.compile(r"[&,]index=(\d+)")
_PART = r'"[^"]*"|[^,{}\]]+'
_NOTE = rf"[&,](type|changes|birth_rate|death_rate)=(\{{[^}}]*\}}|{_PART})"

# Logs round branch lengths to six decimals, so tips of one age differ by about this much.
_ROUNDING = 1e-5

Locator = Callable[[int], Location]
# How to read a tree: with ages, or with branch lengths and without its root, or with any it has.
Reading = Literal["clock", "unrooted", "non-clock"]


class Nodes(NamedTuple):
    """A tree as written, children before parents. A missing length is NaN."""

    children: list[list[int]]
    names: list[str]
    lengths: list[float]
    comments: list[str]


def parse_nodes(text: str, locate: Locator) -> Nodes:
    text = text.rstrip()
    text += "" if text.endswith(";") else ";"
    nodes = Nodes([], [], [], [])
    unclosed: list[list[int]] = [[]]
    closed: list[int] = []

    def fail(cause: str) -> RevError:
        match = [*re.finditer(_NODE, text)][len(nodes.names)]
        return RevError(f"this is not a Newick tree: {cause}", locate(match.start()))

    for opening, name, comment, length, mark in re.findall(_NODE, text):
        if not mark or not unclosed or (opening and closed):
            raise fail("a comma, parenthesis or quote is missing or misplaced")
        if opening:
            bare = re.sub(COMMENT, "", opening) if "[" in opening else opening
            unclosed += [[] for _ in range(bare.count("("))]
        if (mark == ";") != (len(unclosed) == 1):
            raise fail("its parentheses do not balance")
        if "\n" in name and name[0] not in "'\"" and "\n" in name.strip():
            raise fail("a line ends inside a name, or a comma is missing")
        try:
            if "_" in length:  # which Python allows between digits
                raise ValueError
            nodes.lengths.append(float(length) if length else math.nan)
        except ValueError:
            raise fail(f"{length.strip()[:30]!r} is not a branch length") from None
        unclosed[-1].append(len(nodes.names))
        nodes.children.append(closed)
        nodes.names.append(name and unquote(name))
        nodes.comments.append(comment)
        closed = [] if mark == "," else unclosed.pop()
    return nodes


def parse_time_tree(text: str, locate: Locator, translate: Mapping[str, str] = {}) -> Tree:
    """The tree with its youngest tip at age 0. Nodes keep the numbers that RevBayes logged."""
    return parse_tree(text, locate, translate, "clock")


def parse_tree(text: str, locate: Locator, translate: Mapping[str, str], reading: Reading) -> Tree:
    nodes = parse_nodes(text, locate)
    try:
        tree = (_time_tree if reading == "clock" else _phylogram)(nodes, translate)
        return unrooted(tree) if reading == "unrooted" else tree
    except RevError as error:
        raise error.called_from(locate(0)) from None


def _tip_names(written: Sequence[str], translate: Mapping[str, str]) -> list[str]:
    names = [translate.get(name, name) for name in written]
    if len(names) < 2 or not all(names):
        raise RevError("a tree needs at least two tips, each with a name")
    if translate and not (known := set(translate.values())).issuperset(names):
        strays = [name for name in names if name.isdigit() and name not in known]
        if strays:
            raise RevError(f"the file gives no name for the tips {listing(strays)}")
    if len(set(names)) < len(names):
        require_distinct(names, "the tree")
    return names


def _phylogram(nodes: Nodes, translate: Mapping[str, str]) -> Tree:
    """A polytomy becomes branches of no length, as does a tree that is written without lengths."""
    tips = [node for node, children in enumerate(nodes.children) if not children]
    names = _tip_names([nodes.names[node] for node in tips], translate)
    if any(len(children) == 1 for children in nodes.children):
        raise RevError("a node of this tree has only one child")
    written = tips + [node for node, children in enumerate(nodes.children) if children]
    order = _numbering([nodes.comments[node] for node in written], len(tips)).tolist()
    taxa = [Taxon(names[place]) for place in order[: len(tips)]]
    nodes_in_order = [written[place] for place in order]
    lengths = np.array(nodes.lengths)[nodes_in_order[:-1]]
    lengths = np.zeros(len(lengths)) if np.isnan(lengths).all() else lengths
    if not ((lengths >= 0) & (lengths < math.inf)).all():
        raise RevError("every branch needs a length of 0 or more, unless none has one")

    # The forks that resolve polytomies come just before the root, so the last is an unrooted base.
    number = {node: i for i, node in enumerate(nodes_in_order)}
    joins = [[number[child] for child in nodes.children[n]] for n in nodes_in_order[len(tips) :]]
    fillers: list[list[int]] = []
    for below in joins:
        while len(below) > 2:
            fillers.append(below[:2])
            below[:2] = [len(lengths) + len(fillers) - 1]
    extra = len(fillers) - (len(nodes.children[-1]) > 2)
    tree = Tree.from_lengths(taxa, [*joins[:-1], *fillers, joins[-1]], [*lengths, *[0.0] * extra])
    real = [*range(len(lengths)), tree.root]
    return replace(tree, annotations={node: {} for node in real}) if extra else tree


def _time_tree(nodes: Nodes, translate: Mapping[str, str]) -> Tree:
    depth = [0.0] * len(nodes.names)
    for node in range(len(depth) - 1, -1, -1):
        for child in nodes.children[node]:
            depth[child] = depth[node] + nodes.lengths[child]
    if not math.isfinite(sum(depth)):
        raise RevError("a time tree needs a length on every branch")

    # Tips count up from 0 and forks down from −1, until the number of tips is known.
    tips: list[int] = []
    forks: list[int] = []
    joins: list[list[int]] = []
    stands_for: list[int] = []
    for node, children in enumerate(nodes.children):
        below = [stands_for[child] for child in children]
        # A named node with one child is a sampled ancestor: a tip at the age of its parent.
        if not below or (len(below) == 1 and nodes.names[node]):
            below.append(len(tips))
            tips.append(node)
        if len(below) > 2:
            unrooted_hint = '; read an unrooted tree with treetype="non-clock"'
            raise RevError(
                f"a time tree must be binary, but a node has {len(below)} children"
                + unrooted_hint * (node == len(depth) - 1)
            )
        if len(below) == 2:
            forks.append(node)
            joins.append(below)
        stands_for.append(-len(forks) if len(below) == 2 else below[0])

    names = _tip_names([nodes.names[node] for node in tips], translate)
    pairs = np.array(joins)
    pairs = np.where(pairs < 0, len(tips) - 1 - pairs, pairs)
    age = ages_from_depths(np.array(depth)[tips + forks], len(tips))

    order = _numbering([nodes.comments[node] for node in tips + forks], len(tips))
    age, number = age[order], np.argsort(order)
    ages = age.tolist()
    taxa = [
        Taxon(names[old], ages[new], ages[new])
        for new, old in enumerate(order[: len(tips)].tolist())
    ]
    tree = Tree.from_joins(taxa, number[pairs[order[len(tips) :] - len(tips)]], age)
    if "type=" not in nodes.comments[tips[0]]:
        return tree
    written = tips + forks
    notes = [read_notes(nodes.comments[node]) for node in written]
    for node, own in enumerate(stands_for):
        place = own if own >= 0 else len(tips) - 1 - own
        # A node with one child and no name is a change to the type of the branch above it.
        if node != written[place] and (above := read_notes(nodes.comments[node]).get("type")):
            height = depth[written[place]] - depth[node]
            notes[place]["changes"] = (*notes[place].get("changes", ()), height, above)
    return replace(tree, annotations=dict(zip(number.tolist(), notes, strict=True)))


def read_notes(comment: str) -> dict[str, Any]:
    """Those notes of a node that tell of types and their rates."""
    notes: dict[str, Any] = {}
    for key, text in re.findall(_NOTE, comment):
        parts = [part.strip('"') for part in re.findall(_PART, text)]
        try:
            if key == "changes":
                pairs = zip(map(_height, parts[::2]), parts[1::2], strict=True)
                notes[key] = tuple(part for pair in pairs for part in pair)
            else:
                (value,) = parts
                notes[key] = value if key == "type" else float(value)
        except ValueError:
            raise RevError(f"cannot read the note {key}={text[:40]}") from None
    return notes


def _height(text: str) -> float:
    if not 0.0 <= float(text) < math.inf:
        raise ValueError
    return float(text)


def ages_from_depths(depths: Vector, tips: int) -> Vector:
    """The tips come first and the root last."""
    age = depths.max() - depths
    tip_ages = age[:tips]
    tip_ages[tip_ages < min(_ROUNDING, 1e-3 * age[-1])] = 0.0
    return age


def _numbering(comments: Sequence[str], tips: int) -> Indices:
    """The nodes in the order of their logged indices. Without these, RevBayes' order: the tips
    from right to left, then the forks as their parentheses close."""
    count = len(comments)
    logged = np.array(_INDEX.findall("".join(comments)), dtype=np.float64)
    if (
        len(logged) == count == logged[-1]
        and logged[:tips].max() == tips
        and len(set(logged)) == count
    ):
        return np.argsort(logged)
    return np.concatenate([np.arange(tips)[::-1], np.arange(tips, count)])


def _annotation(value: object) -> str:
    if isinstance(value, tuple):
        return "{" + ",".join(map(_annotation, value)) + "}"
    if isinstance(value, str):
        return f'"{value}"'
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def format_nodes(
    children: Sequence[Sequence[int]],
    names: Sequence[str],
    lengths: Sequence[float],
    annotations: Mapping[int, Mapping[str, object]],
) -> str:
    """Newick as RevBayes writes it. The tips come first and the root last."""
    # Six decimals would leave few digits of a tree that is measured in substitutions.
    longest = max(lengths, default=1.0)
    decimals = 6 if not 0.0 < longest < 0.01 else 4 - math.floor(math.log10(longest))
    parts: list[str] = []
    stack: list[int | str] = [len(lengths) - 1]
    while stack:
        node = stack.pop()
        if isinstance(node, str):
            parts.append(node)
            continue
        notes = "".join(f",{key}={_annotation(v)}" for key, v in annotations.get(node, {}).items())
        ending = f"[&index={node + 1}{notes}]:{lengths[node]:.{decimals}f}"
        if node < len(names):
            parts.append(quote(names[node]) + ending)
            continue
        stack.append(")" + ending)
        for child in reversed(children[node]):
            stack += [child, ","]
        stack[-1] = "("
    return "".join(parts) + ";"


def format_newick(tree: Tree, *, polytomies: bool = False) -> str:
    """A phylogram is always written with its polytomies, of which an unrooted base is one."""
    lengths = [*tree.branch_lengths().tolist(), 0.0]
    if tree.is_timed and not polytomies:
        return format_nodes(tree.children.tolist(), tree.names, lengths, tree.annotations)
    nodes = [node for node in range(len(lengths)) if not tree.is_filler(node)]
    number = {node: i for i, node in enumerate(nodes)}
    children: list[list[int]] = [[] for _ in nodes]
    owner, parent = {tree.root: tree.root}, tree.parent.tolist()
    for node in tree.preorder()[1:]:
        above = owner[parent[node]]
        owner[node] = node if node in number else above
        if node in number:
            children[number[above]].append(number[node])
    notes = {number[node]: note for node, note in tree.annotations.items() if node in number}
    return format_nodes(children, tree.names, [lengths[node] for node in nodes], notes)
