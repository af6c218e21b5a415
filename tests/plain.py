"""Slow, plain versions of the densities, written apart from the kernels that they check."""

import itertools

import numpy as np
from scipy import integrate, linalg

from revpy.phylo.taxa import Taxon
from revpy.phylo.tree import Tree


def coalescent_log_density(tree, size, breaks=()):
    """`size` is N(t), and `breaks` are the ages at which it is not smooth."""
    tips, merges = tree.age[: tree.tips], tree.age[tree.tips :]
    points = sorted({0.0, *tree.age, *[age for age in breaks if age < tree.age[-1]]})
    result = -sum(np.log(size(age)) for age in merges)
    for start, end in itertools.pairwise(points):
        k = (tips <= start).sum() - (merges <= start).sum()
        result -= (
            k * (k - 1) / 2 * integrate.quad(lambda t: 1 / size(t), start, end, epsabs=1e-13)[0]
        )
    return result


def coalescent_tree(rng, ages, size=1.0):
    """Each pair of lineages has its own exponential clock, from when both exist."""
    age, lineages, joins = list(ages), list(range(len(ages))), []
    now = 0.0
    while len(lineages) > 1:
        now, pair = min(
            (max(now, age[a], age[b]) + rng.exponential(size), (a, b))
            for a, b in itertools.combinations(lineages, 2)
        )
        lineages = [node for node in lineages if node not in pair] + [len(age)]
        joins.append(pair)
        age.append(now)
    return Tree.from_joins([Taxon(f"t{i}", a, a) for i, a in enumerate(ages)], joins, age)


def gtr(exchange, frequencies):
    k = len(frequencies)
    q = np.zeros((k, k))
    q[np.triu_indices(k, 1)] = exchange
    q = (q + q.T) * frequencies
    q -= np.diag(q.sum(axis=1))
    return q / -(np.diag(q) @ frequencies)


def site_likelihoods(tree, allowed, q, root, branch_rates):
    """ln likelihood of each site. `allowed` is [tip][site][state]."""
    below, ln_scale = dict(enumerate(allowed.astype(float))), 0.0
    for node in reversed(tree.preorder()):
        if node >= tree.tips:
            product = 1.0
            for child in tree.children[node]:
                p = linalg.expm(q * (tree.age[node] - tree.age[child]) * branch_rates[child])
                product = product * (below[child] @ p.T)
            highest = product.max(axis=1)
            below[node], ln_scale = product / highest[:, None], ln_scale + np.log(highest)
    return np.log(below[tree.root] @ root) + ln_scale


def tree_statistics(trees):
    """Ages and shapes, which a wrong tree move distorts."""
    return [
        [tree.age[-1] for tree in trees],
        [tree.branch_lengths().sum() for tree in trees],
        [tree.age[tree.tips :].min() for tree in trees],
        [min(tree.clades()[child] for child in tree.children[-1]) for tree in trees],
        [tree.age[tree.parent[0]] for tree in trees],
    ]
