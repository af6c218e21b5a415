"""Which clades each tree of a sample has, and at what ages."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from revpy.io.nexus import quote
from revpy.io.outlines import Outline, outline_of, read_outline
from revpy.io.tree_files import WrittenTree
from revpy.machine.kernels import IndexMatrix, Indices, Vector
from revpy.phylo.tree import Tree

Sample = Tree | WrittenTree


def tree_of(sample: Sample, names: Sequence[str] | None = None) -> Tree:
    if isinstance(sample, WrittenTree):
        return sample.parse(names)
    return sample.with_tip_order(names) if names else sample


def _outlines(samples: Iterable[Sample], names: Sequence[str]) -> Iterator[Outline]:
    number = {name: tip for tip, name in enumerate(names)}
    translate, spellings = None, {}
    for sample in samples:
        outline = None
        if isinstance(sample, WrittenTree):
            if sample.translate is not translate:
                translate = sample.translate
                meanings = {name: name for name in names} | dict(translate)
                spellings = {
                    quote(key).encode(): number[n] for key, n in meanings.items() if n in number
                }
            outline = read_outline(sample.newick, spellings, len(names))
        yield outline or outline_of(tree_of(sample, names))


class CladeTable:
    """A clade is known by the sum of a random 64-bit key for each of its tips. Among two million
    clades, the chance that any two sums are equal is 10⁻⁷.

    Of phylograms, it holds the length above each node in the place of its age.
    """

    def __init__(self, samples: Sequence[Sample]) -> None:
        first = tree_of(samples[0])
        self.taxa, self.names, tips = first.taxa, first.names, first.tips
        self._keys = np.random.default_rng(0).integers(2**64, size=tips, dtype=np.uint64)
        self._orders = np.empty((len(samples), tips), dtype=np.int32)
        self._spans = np.empty((len(samples), 2, tips - 1), dtype=np.int32)
        sums = np.empty((len(samples), tips - 1), dtype=np.uint64)
        ages, ancestral = np.empty((len(samples), 2 * tips - 1)), np.zeros(tips)
        for row, outline in enumerate(_outlines(samples, self.names)):
            sums[row], ages[row] = self._sums_of(outline), outline.age
            self._orders[row], self._spans[row] = outline.order, (outline.first, outline.stop)
            ancestral += outline.ancestral
        self._sums, numbers = np.unique(sums.ravel(), return_inverse=True)
        self.clades: IndexMatrix = numbers.reshape(sums.shape)  # [sample][fork]
        self.tip_ages, self.fork_ages = ages[:, :tips], ages[:, tips:]
        self.ancestral: Vector = ancestral / len(samples)

    def _sums_of(self, outline: Outline) -> np.ndarray[tuple[int], np.dtype[np.uint64]]:
        running = np.append(np.uint64(0), np.cumsum(self._keys[outline.order]))
        return running[outline.stop] - running[outline.first]

    @cached_property
    def support(self) -> Vector:
        return np.bincount(self.clades.ravel()) / len(self.clades)

    @cached_property
    def _places(self) -> Indices:
        places = np.empty(len(self.support), dtype=np.int64)
        places[self.clades.ravel()] = np.arange(self.clades.size)
        return places

    def tips_of(self, clade: int) -> frozenset[int]:
        sample, fork = divmod(self._places[clade], self.clades.shape[1])
        return frozenset(self._orders[sample, slice(*self._spans[sample, :, fork])].tolist())

    def holds(self, tips: Sequence[int]) -> NDArray[np.bool_]:
        """Whether each sample has these tips as a clade."""
        if len(tips) < 2:
            return np.ones(len(self.clades), dtype=bool)
        return (self._sums[self.clades] == self._keys[list(tips)].sum()).any(axis=1)

    def forks_of(self, tree: Tree) -> IndexMatrix:
        """[sample][i]: the sample's fork that has the clade of the tree's i-th fork, or −1."""
        sums = self._sums_of(outline_of(tree))
        clades = np.searchsorted(self._sums, sums) % len(self._sums)
        sampled = np.flatnonzero(self._sums[clades] == sums)
        column = np.full(len(self._sums), -1)
        column[clades[sampled]] = sampled
        found = np.full(self.clades.shape, -1)
        for row, columns in zip(found, column[self.clades], strict=True):
            row[columns[columns >= 0]] = np.flatnonzero(columns >= 0)
        return found
