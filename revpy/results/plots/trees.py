"""Time trees."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from revpy.machine.kernels import Vector
from revpy.phylo.tree import Tree
from revpy.results.plots.figures import COLOURS, VERBATIM, new_figure, time_axis
from revpy.results.tree_trace import is_filler

_MOST_LABELS, _LONGEST_LABEL, _INCHES_PER_TIP = 400, 60, 0.125
_SUPPORT = ((0.95, np.inf, "black", "Posterior ≥ 0.95"), (0.5, 0.95, "white", "0.5 to 0.95"))


def _heights(tree: Tree) -> Vector:
    """The tips are a unit apart, with the smaller of two clades above the larger."""
    upward, size = tree.preorder()[::-1], np.ones(len(tree.age))
    forks = [node for node in upward if node >= tree.tips]
    for node in forks:
        size[node] = size[tree.children[node]].sum()
    height = np.zeros(len(size))
    for node in reversed(forks):
        large, small = sorted(tree.children[node], key=lambda child: -size[child])
        height[large], height[small] = height[node], height[node] + size[large]
    low, high = height.copy(), height.copy()
    for node in forks:
        low[node], high[node] = low[tree.children[node]].min(), high[tree.children[node]].max()
        height[node] = (low[node] + high[node]) / 2
        if not is_filler(tree, node):
            low[node] = high[node] = height[node]
    return height


def plot_tree(tree: Tree, youngest: float | None = None) -> Figure:
    """A time tree, with dates if `youngest` gives that of its youngest tip. The clades of a summary
    that have a support of at least 0.5 get a dot, and a bar for the interval of their age."""

    def time(age: Any) -> Any:
        return age if youngest is None else youngest - age

    figure = new_figure(7.0, 1.6 + _INCHES_PER_TIP * min(tree.tips, _MOST_LABELS))
    axes = figure.subplots()
    x, y = time(tree.age), _heights(tree)
    elbows = [
        [(x[up], y[up]), (x[up], y[n]), (x[n], y[n])] for n, up in enumerate(tree.parent[:-1])
    ]
    axes.add_collection(LineCollection(elbows, colors="0.15", linewidths=0.8))

    notes: dict[int, Any] = dict(tree.annotations)
    support = np.array([notes.get(node, {}).get("posterior", np.nan) for node in range(len(x))])
    bars = [
        (node, key, ends)
        for node in notes
        for key, ends in notes[node].items()
        if key.endswith("_HPD") and not support[node] < 0.5
    ]
    if bars:
        lines = [[(time(age), y[node]) for age in ends] for node, _, ends in bars]
        label = f"{bars[0][1].split('_')[1]} HPD of age"
        axes.add_collection(
            LineCollection(
                lines, colors=COLOURS[0], linewidths=4, alpha=0.35, label=label, zorder=1
            )
        )
        for low, high, fill, label in _SUPPORT:
            within = (low <= support) & (support < high)
            axes.plot(
                x[within], y[within], "ko", mfc=fill, ms=3.5, mew=0.7, label=label, clip_on=False
            )
        figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=9)

    if tree.tips <= _MOST_LABELS:
        for tip, name in enumerate(tree.names):
            shown = name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…"
            axes.annotate(
                shown, (x[tip], y[tip]), (3, 0), textcoords="offset points", va="center",
                fontsize=7, annotation_clip=False, **VERBATIM,
            )  # fmt: skip
    oldest = max([tree.age.max(), *(ends[1] for *_, ends in bars)]) or 1.0
    time_axis(axes, time(1.02 * oldest), time(0.0), dated=youngest is not None)
    axes.set(ylim=(-1, tree.tips), yticks=[], axisbelow=True)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.grid(axis="x", color="0.92", linewidth=0.6)
    return figure
