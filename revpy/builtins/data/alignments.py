"""The methods of an alignment."""

from typing import Annotated

from revpy.builtins.data.files import AlignmentValue
from revpy.builtins.functions.clades import taxa_in
from revpy.graph.nodes import Node, constant
from revpy.graph.types import ALIGNMENT, STRING, TAXON
from revpy.language.annotations import Natural, String, Taxa
from revpy.language.registry import Call, builtin, function
from revpy.language.scope import change_in_place


@function(".taxa", ".names", compiled=False)
def taxa(data: AlignmentValue) -> Taxa:
    """The taxa of an alignment, in the order of its file.

    Example:
        seq ~ dnPhyloCTMC(readTrees(text="((a:1,b:1):2,c:3);")[1], fnJC(4), nSites=20)
        seq.taxa()
    """
    return data.taxa


@function(".ntaxa", ".size", compiled=False)
def taxon_count(data: AlignmentValue) -> Natural:
    """The number of sequences in an alignment.

    Example:
        seq ~ dnPhyloCTMC(readTrees(text="((a:1,b:1):2,c:3);")[1], fnJC(4), nSites=20)
        seq.ntaxa()
    """
    return len(data.taxa)


@function(".nchar", compiled=False)
def site_count(data: AlignmentValue) -> Natural:
    """The number of sites.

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


@builtin(".addMissingTaxa")
def add_missing_taxa(
    call: Call,
    data: Annotated[Node, ALIGNMENT],
    taxa: Annotated[Node, TAXON.vector, STRING.vector, TAXON, STRING],
) -> None:
    """Give each of these taxa that an alignment lacks a sequence of missing data.

    Example:
        seq <- rPhyloCTMC(1, readTrees(text="((a:1,b:1):2,c:3);")[1], fnJC(4), nSites=20)[1]
        seq.addMissingTaxa([taxon("fossil", age=2)])
    """
    change_in_place(call.scope, data, constant(data.value.with_taxa(taxa_in(taxa)), ALIGNMENT))
