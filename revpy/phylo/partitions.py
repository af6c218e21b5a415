"""Parts of alignments, and alignments joined end to end."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from revpy.errors import RevError
from revpy.machine.kernels import Indices
from revpy.phylo.alignment import Alignment, Alphabet, StateSets
from revpy.phylo.taxa import match_names

Mask = NDArray[np.bool_]
Merge = Literal["match", "union", "intersection"]


@dataclass(frozen=True, eq=False)
class Partition(Alignment):
    """As an alignment it is only what is included, so no likelihood or writer can see the rest.
    The whole is kept so that sites and taxa can be included again by their first numbers."""

    whole: Alignment
    included: Mask
    excluded_taxa: frozenset[str]

    def with_sites(self, included: Mask) -> "Partition":
        return select(self.whole, included, self.excluded_taxa)

    def with_whole(self, whole: Alignment) -> "Partition":
        """The same selection from an alignment that has gained or lost taxa."""
        return select(whole, self.included, self.excluded_taxa & set(whole.names))

    def narrowed(self, kept: Mask) -> "Partition":
        """`kept` has an element for each site that is included now."""
        included = self.included.copy()
        included[self.included] = kept
        return self.with_sites(included)


def select(whole: Alignment, included: Mask, excluded_taxa: frozenset[str]) -> Partition:
    rows = [row for row, name in enumerate(whole.names) if name not in excluded_taxa]
    states = whole.states[rows] if excluded_taxa else whole.states
    states = states if included.all() else np.ascontiguousarray(states[:, included])
    taxa = tuple(whole.taxa[row] for row in rows)
    return Partition(taxa, whole.alphabet, states, whole, included, excluded_taxa)


def as_partition(alignment: Alignment) -> Partition:
    if isinstance(alignment, Partition):
        return alignment
    return select(alignment, np.ones(alignment.sites, dtype=np.bool_), frozenset())


def observed_states(alignment: Alignment) -> StateSets:
    """For each site, the states that some taxon has or may have. Missing data add none."""
    missing = alignment.alphabet.missing
    sets = alignment.states & np.uint32(missing)
    return np.bitwise_or.reduce(np.where(sets == missing, np.uint32(0), sets), axis=0)


def state_counts(alignment: Alignment) -> Indices:
    """For each site, the size of the smallest rate matrix that holds its highest state."""
    return np.maximum(np.frexp(observed_states(alignment))[1], 1).astype(np.int64)


def invariant_sites(alignment: Alignment, *, skip_ambiguous: bool) -> Mask:
    """Where all taxa have the same symbol, or all those whose symbol is a single state."""
    sets = alignment.states
    if not skip_ambiguous:
        return (sets == sets[:1]).all(axis=0)
    seen = np.bitwise_or.reduce(np.where(_is_single(sets), sets, np.uint32(0)), axis=0)
    return _is_single(seen)


def _is_single(sets: StateSets) -> Mask:
    return sets & (sets - np.uint32(1)) == 0


def concatenate(alignments: Sequence[Alignment], merge: Merge) -> Partition:
    """Rows are paired by name. What is excluded from one stays so."""
    parts = [as_partition(alignment) for alignment in alignments]
    wholes = [part.whole for part in parts]
    alphabet = _common_alphabet([whole.alphabet for whole in wholes])
    taxa = {taxon.name: taxon for taxon in wholes[0].taxa}
    for number, whole in enumerate(wholes[1:], 2):
        if merge == "union":
            taxa |= {taxon.name: taxon for taxon in whole.taxa if taxon.name not in taxa}
        elif merge == "intersection":
            present = set(whole.names)
            taxa = {name: taxon for name, taxon in taxa.items() if name in present}
        else:
            match_names(list(taxa), whole.names, "alignment 1", f"alignment {number}")
    if not taxa:
        raise RevError("these alignments have no taxon in common")
    blocks = []
    for whole in wholes:
        filled = whole.with_taxa(list(taxa.values()))
        row = {name: index for index, name in enumerate(filled.names)}
        block, missing = filled.states[[row[name] for name in taxa]], whole.alphabet.missing
        block[block & missing == missing] |= alphabet.missing
        blocks.append(block)
    return select(
        Alignment(tuple(taxa.values()), alphabet, np.hstack(blocks)),
        np.concatenate([part.included for part in parts]),
        frozenset(name for part in parts for name in part.excluded_taxa if name in taxa),
    )


def _common_alphabet(alphabets: Sequence[Alphabet]) -> Alphabet:
    """One in which each state keeps its number."""
    widest = max(alphabets, key=lambda alphabet: len(alphabet.states))
    for other in alphabets:
        if other.name != widest.name or not widest.states.startswith(other.states):
            kinds = " and ".join(f"{one.name} ({one.states})" for one in (widest, other))
            raise RevError(f"characters of two kinds cannot be joined: {kinds}")
    return widest
