"""Aligned discrete characters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from revpy.phylo.taxa import Taxon, match_names, names_of

StateSets = NDArray[np.uint32]
Codes = tuple[tuple[str, int], ...]
GAP = 1 << 31
UNKNOWN_SYMBOL = 0


@dataclass(frozen=True)
class Alphabet:
    """A kind of character. A symbol stands for a set of states, held as bits of an integer."""

    name: str
    states: str
    ambiguous: tuple[tuple[str, str], ...] = ()

    @property
    def missing(self) -> int:
        return (1 << len(self.states)) - 1

    @cached_property
    def symbols(self) -> Mapping[str, int]:
        single = {state: 1 << index for index, state in enumerate(self.states)}
        several = {symbol: sum(single[s] for s in states) for symbol, states in self.ambiguous}
        return {**single, "?": self.missing, **several, "-": self.missing | GAP}

    def encode(self, sequence: str, extra: Codes = ()) -> StateSets:
        """The state sets of a sequence in either case, with `UNKNOWN_SYMBOL` for a foreign one.
        `extra` gives further symbols, or other meanings."""
        codes = np.frombuffer(sequence.encode("utf-32-le"), dtype=np.uint32)
        return _code_table(self, extra)[np.minimum(codes, 255)]

    @cached_property
    def _spelling(self) -> Mapping[int, str]:
        return {states: symbol for symbol, states in reversed(list(self.symbols.items()))}

    def decode(self, row: StateSets) -> str:
        spelling = self._spelling
        return "".join(spelling.get(states) or self._spell(states) for states in row.tolist())

    def _spell(self, states: int) -> str:
        return "{" + "".join(s for i, s in enumerate(self.states) if states >> i & 1) + "}"


@lru_cache(16)
def _code_table(alphabet: Alphabet, extra: Codes) -> StateSets:
    table = np.full(256, UNKNOWN_SYMBOL, dtype=np.uint32)
    for symbol, states in (*alphabet.symbols.items(), *extra):
        table[[ord(symbol.upper()), ord(symbol.lower())]] = states
    return table


_IUPAC = "R:AG Y:CT M:AC K:GT S:CG W:AT H:ACT B:CGT V:ACG D:AGT N:ACGT X:ACGT U:T"


def _ambiguities(codes: str) -> tuple[tuple[str, str], ...]:
    return tuple((code[0], code[2:]) for code in codes.split())


DNA = Alphabet("DNA", "ACGT", _ambiguities(_IUPAC))
RNA = Alphabet("RNA", "ACGU", _ambiguities(_IUPAC.translate(str.maketrans("TU", "UT"))))
_AMINO_ACIDS = "ARNDCQEGHILKMFPSTWYV"
PROTEIN = Alphabet(
    "Protein", _AMINO_ACIDS, _ambiguities(f"B:DN Z:EQ J:IL X:{_AMINO_ACIDS} *:{_AMINO_ACIDS}")
)
STANDARD_SYMBOLS = "0123456789ABCDEFGHIJKLMNOPQRSTU"


@dataclass(frozen=True, eq=False)
class Alignment:
    """A row of state sets for each taxon. An alignment is never changed in place."""

    taxa: tuple[Taxon, ...]
    alphabet: Alphabet
    states: StateSets

    @property
    def names(self) -> list[str]:
        return names_of(self.taxa)

    @property
    def sites(self) -> int:
        return self.states.shape[1]

    def constant_sites(self) -> NDArray[np.bool_]:
        """Where some one state fits every taxon."""
        return np.bitwise_and.reduce(self.states, axis=0) & self.alphabet.missing != 0

    def with_taxa(self, taxa: Sequence[Taxon]) -> "Alignment":
        """With a row of missing data for each of these taxa that it lacks."""
        known = set(self.names)
        new = tuple(taxon for taxon in taxa if taxon.name not in known)
        rows = np.full((len(new), self.sites), self.alphabet.missing, dtype=np.uint32)
        return Alignment(self.taxa + new, self.alphabet, np.vstack([self.states, rows]))

    def for_tips(self, names: Sequence[str]) -> "Alignment":
        """The rows in the order of a tree's tips."""
        rows = match_names(names, self.names, "the tree", "the alignment")
        return Alignment(tuple(self.taxa[row] for row in rows), self.alphabet, self.states[rows])
