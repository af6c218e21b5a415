"""Reading and writing data."""

from collections.abc import Sequence
from typing import Annotated, Literal

from revpy.errors import RevError
from revpy.graph.nodes import Node, constant
from revpy.graph.printing import display, fields
from revpy.graph.types import ALIGNMENT, BRANCH_LENGTH_TREE, STRING, TIME_TREE, TREE, RevType
from revpy.io.alignments import format_fasta, format_nexus, format_phylip, read_alignments
from revpy.io.newick import Reading
from revpy.io.text import Warn, read_text, write_text
from revpy.io.tree_files import find_trees, format_nexus_trees, read_as
from revpy.language.annotations import AnyNode, Bool, Labels, String
from revpy.language.registry import Call, builtin
from revpy.phylo.alignment import Alignment
from revpy.phylo.tree import Tree

AlignmentValue = Annotated[Alignment, ALIGNMENT]
Separator = Annotated[str, STRING, Labels("delimiter")]
TreeType = Literal["clock", "non-clock"]


def reading_of(treetype: TreeType, unroot: bool) -> Reading:
    return "unrooted" if treetype == "non-clock" and unroot else treetype


def type_of_tree(tree: Tree) -> RevType:
    return TIME_TREE if tree.is_timed else BRANCH_LENGTH_TREE


def warner(call: Call) -> Warn:
    return lambda text: call.workspace.warn(text, call.at)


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
def read_characters(
    call: Call,
    file: String,
    alwaysReturnAsVector: Bool = False,
    type: Literal["auto", "DNA", "RNA", "AA", "Protein", "Standard"] = "auto",
) -> Node:
    """Read an alignment from FASTA, NEXUS or PHYLIP. The format and the kind of character are told
    from the contents, unless `type` gives the kind. NEXUS with several matrices gives a vector.

    Example:
        write(">a\\nACGT\\n>b\\nACGA\\n", filename="output/two.fasta")
        sequences <- readDiscreteCharacterData("output/two.fasta")
        peptides <- readDiscreteCharacterData("output/two.fasta", type="Protein")
    """
    alignments = read_alignments(file, "" if type == "auto" else type, warner(call))
    if alwaysReturnAsVector or len(alignments) > 1:
        return constant(alignments, ALIGNMENT.vector)
    return constant(alignments[0], ALIGNMENT)


@builtin("readTrees")
def read_trees(
    call: Call,
    file: String = "",
    text: String = "",
    treetype: TreeType = "clock",
    unroot_nonclock: Bool = True,
) -> Node:
    """Read a vector of trees from Newick, NEXUS or a log, in a file or a string. The youngest tip
    of each is at age 0.

    A "non-clock" tree has branch lengths and no ages. It loses its root, unless `unroot_nonclock`
    is FALSE. Its polytomies are held as branches of length 0.

    Example:
        tree <- readTrees(text="((a:1,b:1):2,c:3);")[1]
    """
    if bool(file) == bool(text):
        raise RevError("readTrees needs either a file or a text")
    found = find_trees(text or read_text(file, warner(call)), file or "<text>")
    trees = [written.parse() for written in read_as(found, reading_of(treetype, unroot_nonclock))]
    return constant(trees, type_of_tree(trees[0]).vector)


@builtin("readBranchLengthTrees")
def read_branch_length_trees(call: Call, file: String) -> Node:
    """`readTrees` for "non-clock" trees, which keep any root that they have.

    Example:
        write("(a:1,b:2,c:3);", filename="output/one.tre")
        tree <- readBranchLengthTrees("output/one.tre")[1]
    """
    return read_trees(call, file, "", "non-clock", False)


@builtin("writeFasta")
def write_fasta(filename: String, data: AlignmentValue) -> None:
    """Write an alignment as FASTA.

    Example:
        seq ~ dnPhyloCTMC(readTrees(text="((a:1,b:1):2,c:3);")[1], fnJC(4), nSites=20)
        writeFasta("output/simulated.fasta", seq)
    """
    write_text(filename, format_fasta(data))


@builtin("writePhylip")
def write_phylip(filename: String, data: AlignmentValue) -> None:
    """Write an alignment as sequential PHYLIP, with whole names. One with a space is quoted.

    Example:
        seq ~ dnPhyloCTMC(readTrees(text="((a:1,b:1):2,c:3);")[1], fnJC(4), nSites=20)
        writePhylip("output/simulated.phy", seq)
    """
    write_text(filename, format_phylip(data))


def write_trees(filename: str, trees: Sequence[Tree]) -> None:
    if not trees:
        raise RevError("there are no trees to write")
    write_text(filename, format_nexus_trees(trees))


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
