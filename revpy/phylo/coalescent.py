"""Coalescent densities of labelled trees.

With k(t) lineages, ln p = −∫ k(k − 1)/2 dt/N(t) − Σ ln N(t) over the coalescences.
"""

import numpy as np

from revpy.machine.buffers import Buffer, Scratch, new_matrix, new_vector, scratch_indices
from revpy.machine.journal import Undo, is_fresh
from revpy.machine.kernels import Indices, Matrix, Vector, kernel
from revpy.phylo.demography import END, SIZE_INDEX, intensity, size_at
from revpy.phylo.tree_state import TreeState, tip_count

# Events have a row for each coalescence and sampling time: its age, and the lineages above it.
AGE, LINEAGES = range(2)
# For each size of a skyline: the number of coalescences, and ∫ k(k − 1)/2 dt.
COUNT, EXPOSURE = range(2)


@kernel
def _sort_by_age(nodes: Indices, age: Vector, gap: int) -> None:
    """Shell's sort. From a gap of 1 it is insertion sort, which is linear when little has moved."""
    while gap > 0:
        for i in range(gap, len(nodes)):
            node, place = nodes[i], i
            while place >= gap and age[nodes[place - gap]] > age[node]:
                nodes[place] = nodes[place - gap]
                place -= gap
            nodes[place] = node
        gap //= 3


@kernel
def lineage_events(out: Buffer, undo: Undo, last_order: Scratch, tree: TreeState) -> Matrix:
    """The tree's events, youngest first; none if a branch has no positive length."""
    age, tips = tree.age, tip_count(tree)
    order = scratch_indices(last_order, len(age))
    gap = 1
    if is_fresh(undo) or order[0] == order[1]:
        for node in range(len(age)):
            order[node] = node
        while 3 * gap + 1 < tips:
            gap = 3 * gap + 1
    for node in range(len(age) - 1):
        if not age[node] < age[tree.parent[node]] < np.inf:
            return new_matrix(out, 0, 2)
    _sort_by_age(order[:tips], age, gap)
    _sort_by_age(order[tips:], age, gap)

    sampling_times = 1
    for i in range(1, tips):
        sampling_times += age[order[i]] != age[order[i - 1]]
    events = new_matrix(out, sampling_times + tips - 1, 2)
    sampled, merged = 0, 0
    for row in range(len(events)):
        if sampled < tips and (
            merged == tips - 1 or age[order[sampled]] <= age[order[tips + merged]]
        ):
            events[row, AGE] = age[order[sampled]]
            while sampled < tips and age[order[sampled]] == events[row, AGE]:
                sampled += 1
        else:
            events[row, AGE] = age[order[tips + merged]]
            merged += 1
        events[row, LINEAGES] = sampled - merged
    return events


@kernel
def event_grid(out: Buffer, events: Matrix, group_sizes: Vector) -> Matrix:
    """Intervals that each end at the last coalescence of their group, unless that is the root."""
    grid = new_matrix(out, len(group_sizes), 2)
    for i in range(len(grid)):
        grid[i, END], grid[i, SIZE_INDEX] = np.inf, i
    group, seen = 0, 0
    for row in range(1, len(events) - 1):
        if events[row, LINEAGES] < events[row - 1, LINEAGES] and group < len(grid) - 1:
            seen += 1
            if seen == group_sizes[group]:
                grid[group, END] = events[row, AGE]
                group, seen = group + 1, 0
    return grid


@kernel
def interval_ages(out: Buffer, grid: Matrix) -> Vector:
    ages = new_vector(out, max(len(grid) - 1, 0))
    for i in range(len(ages)):
        ages[i] = grid[i, END]
    return ages


@kernel
def interval_statistics(out: Buffer, events: Matrix, grid: Matrix) -> Matrix:
    """All that constant sizes need of a tree. A coalescence on a boundary counts as younger."""
    statistics = new_matrix(out, len(grid) if len(events) else 0, 2)
    row, age, lineages = 0, 0.0, 0.0
    for interval in range(len(statistics)):
        end = grid[interval, END]
        count, exposure = 0.0, 0.0
        while row < len(events) and events[row, AGE] <= end:
            exposure += lineages * (lineages - 1.0) * (events[row, AGE] - age)
            count += events[row, LINEAGES] < lineages
            age, lineages = events[row, AGE], events[row, LINEAGES]
            row += 1
        if row < len(events):
            exposure += lineages * (lineages - 1.0) * (end - age)
            age = end
        size = int(grid[interval, SIZE_INDEX])
        statistics[size, COUNT], statistics[size, EXPOSURE] = count, 0.5 * exposure
    return statistics


@kernel
def skyline_log_density(statistics: Matrix, sizes: Vector, ln_sizes: Vector) -> float:
    """−Σ (cₖ ln Nₖ + Sₖ/Nₖ), over the intervals that the tree reaches."""
    if len(statistics) != len(sizes) or len(sizes) == 0:
        return -np.inf
    result = 0.0
    for i in range(len(sizes)):
        if statistics[i, EXPOSURE] != 0.0 or statistics[i, COUNT] != 0.0:
            result -= statistics[i, COUNT] * ln_sizes[i] + statistics[i, EXPOSURE] / sizes[i]
    return result if not np.isnan(result) else -np.inf


@kernel
def piecewise_log_density(
    events: Matrix, pieces: Matrix, change_points: Vector, ties_go_older: bool
) -> float:
    """The density under pieces that meet at `change_points`, which must not decrease."""
    if len(events) == 0 or len(pieces) != len(change_points) + 1:
        return -np.inf
    for i in range(1, len(change_points)):
        if not change_points[i - 1] <= change_points[i]:
            return -np.inf
    result, piece, age, lineages = 0.0, 0, 0.0, 0.0
    for row in range(len(events)):
        pairs, event = 0.5 * lineages * (lineages - 1.0), events[row, AGE]
        while True:
            end = change_points[piece] if piece < len(change_points) else np.inf
            if pairs > 0.0 and min(end, event) > age:
                result -= pairs * intensity(pieces[piece], age, min(end, event))
            age = min(end, event)
            if not (end < event or (ties_go_older and end == event)):
                break
            piece += 1
        if events[row, LINEAGES] < lineages:
            result -= np.log(size_at(pieces[piece], event))
        lineages = events[row, LINEAGES]
    return result if not np.isnan(result) else -np.inf
