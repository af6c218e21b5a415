"""Reading and writing data."""

from collections.abc import Sequence
from typing import Annotated, Literal

from revpy.errors import RevError
from revpy.graph.nodes import Node, constant
from revpy.graph.printing import display, fields
from revpy.graph.types import ALIGNMENT, STRING, TIME_TREE, TREE
from revpy.io.alignments import format_fasta, format_nexus, read_alignment
from revpy.io.newick import format_newick
from revpy.io.taxon_table import read_taxon_table
from revpy.io.text import read_text, write_text
from revpy.io.tree_files import find_trees, format_nexus_trees
from revpy.language.annotations import AnyNode, Bool, Labels, String, Taxa
from revpy.language.registry import Call, builtin
from revpy.phylo.alignment import Alignment
from revpy.phylo.tree import Tree

AlignmentValue = Annotated[Alignment, ALIGNMENT]
Separator = Annotated[str, STRING, Labels("delimiter")]
TreeType = Literal["clock"]


@builtin("print", "write")
def write(
    call: Call,
    *values: AnyNode,
    filename: String = "",
    append: Bool = False,
    separator: Separator = "\t",
) -> None:
    """Print values on one line, or write them to a file. A file gets no line end unless one is
    among the values, and shows a vector of reals to three decimals, as the prompt does.

    Example:
        print("mean", 0.5)
        write("x", 1/3, "\\n", filename="output/note.txt")
    """
    digits = call.workspace.options.digits
    if filename:
        write_text(
            filename,
            separator.join(display(x.value, x.type, digits) for x in values),
            append=append,
        )
    else:
        call.workspace.say(
            separator.join(",".join(fields(x.value, x.type, digits)) for x in values)
        )


@builtin("readDiscreteCharacterData", "readCharacterData")
def read_characters(file: String, alwaysReturnAsVector: Bool = False) -> Node:
    """Read an alignment from FASTA or NEXUS. The format and the alphabet are told from the
    contents.

    Example:
        write(">a\\nACGT\\n>b\\nACGA\\n", filename="output/two.fasta")
        sequences <- readDiscreteCharacterData("output/two.fasta")
    """
    alignment = read_alignment(file)
    return (
        constant([alignment], ALIGNMENT.vector)
        if alwaysReturnAsVector
        else constant(alignment, ALIGNMENT)
    )


@builtin("readTaxonData")
def read_taxa(filename: String, separator: Separator = "") -> Taxa:
    """Read taxa and their ages from a table with the columns `taxon` and `age`, or `taxon`,
    `min_age` and `max_age`. They come back sorted by name.

    Example:
        write("taxon\\tage\\nb\\t0\\na\\t1200\\n", filename="output/ages.tsv")
        taxa <- readTaxonData("output/ages.tsv")
    """
    return tuple(read_taxon_table(filename, separator))


@builtin("readTrees")
def read_trees(
    file: String = "", text: String = "", treetype: TreeType = "clock"
) -> Annotated[list[Tree], TIME_TREE.vector]:
    """Read a vector of trees from Newick, NEXUS or a log, in a file or a string. The youngest tip
    of each is at age 0.

    Example:
        tree <- readTrees(text="((a:1,b:1):2,c:3);")[1]
    """
    if bool(file) == bool(text):
        raise RevError("readTrees needs either a file or a text")
    return [written.parse() for written in find_trees(text or read_text(file), file or "<text>")]


@builtin("writeFasta")
def write_fasta(filename: String, data: AlignmentValue) -> None:
    """Write an alignment as FASTA.

    Example:
        seq ~ dnPhyloCTMC(readTrees(text="((a:1,b:1):2,c:3);")[1], fnJC(4), nSites=20)
        writeFasta("output/simulated.fasta", seq)
    """
    write_text(filename, format_fasta(data))


def write_trees(filename: str, trees: Sequence[Tree]) -> None:
    if not trees:
        raise RevError("there are no trees to write")
    write_text(
        filename, format_nexus_trees(trees[0].names, [format_newick(tree) for tree in trees])
    )


@builtin("writeNexus")
def write_nexus(filename: String, data: Annotated[object, ALIGNMENT, TREE, TREE.vector]) -> None:
    """Write an alignment, a tree or a vector of trees as NEXUS.

    Example:
        writeNexus("output/tree.nex", readTrees(text="((a:1,b:1):2,c:3);"))
    """
    if isinstance(data, Alignment):
        write_text(filename, format_nexus(data))
    else:
        write_trees(filename, data if isinstance(data, tuple) else [data])  # type: ignore[list-item]
