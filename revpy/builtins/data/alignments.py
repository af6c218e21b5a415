"""The methods of an alignment."""

from dataclasses import replace
from typing import Annotated

import numpy as np

from revpy.builtins.data.files import AlignmentValue
from revpy.builtins.functions.clades import taxa_in
from revpy.errors import RevError
from revpy.graph.nodes import Node, constant
from revpy.graph.types import ALIGNMENT, STRING, TAXON
from revpy.language.annotations import Bool, Labels, Natural, Simplex, String, Strings, Taxa
from revpy.language.registry import Call, builtin, function
from revpy.language.scope import change_in_place
from revpy.phylo.alignment import Alignment
from revpy.phylo.partitions import as_partition, invariant_sites, select
from revpy.phylo.taxa import find_names, names_of, require_distinct

AlignmentNode = Annotated[Node, ALIGNMENT]
SomeTaxa = Annotated[
    Node, TAXON.vector, STRING.vector, TAXON, STRING, Labels("taxon", "name", "names")
]


def change(call: Call, variable: Node, value: Alignment) -> None:
    """Rev changes an alignment in place. Here the variable gets a new value, so copies keep
    theirs."""
    change_in_place(call.scope, variable, constant(value, ALIGNMENT))


@function(".taxa", ".names", compiled=False)
def taxa(data: AlignmentValue) -> Taxa:
    """The taxa of an alignment, in the order of its file. Excluded ones are among them.

    Example:
        seq ~ dnPhyloCTMC(readTrees(text="((a:1,b:1):2,c:3);")[1], fnJC(4), nSites=20)
        seq.taxa()
    """
    return as_partition(data).whole.taxa


@function(".ntaxa", ".size", compiled=False)
def taxon_count(data: AlignmentValue) -> Natural:
    """The number of sequences in an alignment, with any that are excluded.

    Example:
        seq ~ dnPhyloCTMC(readTrees(text="((a:1,b:1):2,c:3);")[1], fnJC(4), nSites=20)
        seq.ntaxa()
    """
    return len(taxa(data))


@function(".nchar", compiled=False)
def site_count(data: AlignmentValue) -> Natural:
    """The number of sites that are included.

    Example:
        seq ~ dnPhyloCTMC(readTrees(text="((a:1,b:1):2,c:3);")[1], fnJC(4), nSites=20)
        seq.nchar()
    """
    return data.sites


@function(".chartype", compiled=False)
def alphabet(data: AlignmentValue) -> String:
    """The kind of character: "DNA", "RNA", "Protein" or "Standard".

    Example:
        seq ~ dnPhyloCTMC(readTrees(text="((a:1,b:1):2,c:3);")[1], fnJC(4), nSites=20)
        seq.chartype()
    """
    return data.alphabet.name


@function(".getStateDescriptions", compiled=False)
def state_symbols(data: AlignmentValue) -> Strings:
    """The symbols of the states, in the order of a rate matrix's rows.

    Example:
        seq <- rPhyloCTMC(1, readTrees(text="((a:1,b:1):2,c:3);")[1], fnJC(4), nSites=20)[1]
        seq.getStateDescriptions()
    """
    return tuple(data.alphabet.states)


@function(".getEmpiricalBaseFrequencies", compiled=False)
def frequencies(data: AlignmentValue) -> Simplex:
    """The share of each state among the unambiguous symbols. As in RevBayes, excluded sites count.

    Example:
        seq <- rPhyloCTMC(1, readTrees(text="((a:1,b:1):2,c:3);")[1], fnJC(4), nSites=20)[1]
        seq.getEmpiricalBaseFrequencies()
    """
    sets = as_partition(data).whole.states
    counts = np.array([(sets == 1 << state).sum() for state in range(len(data.alphabet.states))])
    if not counts.any():
        raise RevError("this alignment has no unambiguous symbol")
    return counts / counts.sum()


@function(".getNumInvariantSites", compiled=False)
def invariant_count(data: AlignmentValue, excludeAmbiguous: Bool = False) -> Natural:
    """The number of sites at which all taxa have one symbol, or with `excludeAmbiguous` all that
    have a single state. As in RevBayes, excluded sites count.

    Example:
        seq <- rPhyloCTMC(1, readTrees(text="((a:1,b:1):2,c:3);")[1], fnJC(4), nSites=20)[1]
        seq.getNumInvariantSites()
    """
    return int(invariant_sites(as_partition(data).whole, skip_ambiguous=excludeAmbiguous).sum())


@builtin(".addMissingTaxa")
def add_missing_taxa(call: Call, data: AlignmentNode, taxa: SomeTaxa) -> None:
    """Give each of these taxa that an alignment lacks a sequence of missing data.

    Example:
        seq <- rPhyloCTMC(1, readTrees(text="((a:1,b:1):2,c:3);")[1], fnJC(4), nSites=20)[1]
        seq.addMissingTaxa([taxon("fossil", age=2)])
    """
    part = as_partition(data.value)
    distinct = {taxon.name: taxon for taxon in taxa_in(taxa)}
    change(call, data, part.with_whole(part.whole.with_taxa(list(distinct.values()))))


def _present(data: Node, names: list[str]) -> frozenset[str]:
    find_names(names, as_partition(data.value).whole.names, data.name or "the alignment")
    return frozenset(names)


@builtin(".removeTaxa")
def remove_taxa(call: Call, data: AlignmentNode, taxa: SomeTaxa) -> None:
    """Delete the sequences of these taxa.

    Example:
        seq <- rPhyloCTMC(1, readTrees(text="((a:1,b:1):2,c:3);")[1], fnJC(4), nSites=20)[1]
        seq.removeTaxa("b")
    """
    part, gone = as_partition(data.value), _present(data, names_of(taxa_in(taxa)))
    kept = select(part.whole, np.ones_like(part.included), gone)
    change(call, data, part.with_whole(Alignment(kept.taxa, kept.alphabet, kept.states)))


@builtin(".excludeTaxa")
def exclude_taxa(call: Call, data: AlignmentNode, taxa: SomeTaxa) -> None:
    """Keep these taxa out of likelihoods and written files. Unlike after `removeTaxa`, `taxa()`
    still lists them.

    Example:
        seq <- rPhyloCTMC(1, readTrees(text="((a:1,b:1):2,c:3);")[1], fnJC(4), nSites=20)[1]
        seq.excludeTaxa(["a", "b"])
    """
    part, names = as_partition(data.value), _present(data, names_of(taxa_in(taxa)))
    change(call, data, select(part.whole, part.included, part.excluded_taxa | names))


@builtin(".includeTaxa")
def include_taxa(call: Call, data: AlignmentNode, taxa: SomeTaxa) -> None:
    """Undo `excludeTaxa` for these taxa.

    Example:
        seq <- rPhyloCTMC(1, readTrees(text="((a:1,b:1):2,c:3);")[1], fnJC(4), nSites=20)[1]
        seq.excludeTaxa(seq.taxa())
        seq.includeTaxa(["a", "b"])
    """
    part, names = as_partition(data.value), _present(data, names_of(taxa_in(taxa)))
    change(call, data, select(part.whole, part.included, part.excluded_taxa - names))


@builtin(".setTaxonName")
def rename_taxon(call: Call, data: AlignmentNode, current: String, new: String) -> None:
    """Give a sequence another name, such as the one that a table or a tree has for it.

    Example:
        seq <- rPhyloCTMC(1, readTrees(text="((a:1,b:1):2,c:3);")[1], fnJC(4), nSites=20)[1]
        seq.setTaxonName("a", "Equus_ferus")
    """
    _present(data, [current])
    part = as_partition(data.value)
    renamed = tuple(t._replace(name=new) if t.name == current else t for t in part.whole.taxa)
    require_distinct(names_of(renamed), "then the alignment")
    excluded = frozenset(new if name == current else name for name in part.excluded_taxa)
    change(call, data, select(replace(part.whole, taxa=renamed), part.included, excluded))
