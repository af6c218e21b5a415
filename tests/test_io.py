import gzip
from pathlib import Path

import dendropy
import numpy as np
import plain
import pytest
from hypothesis import given
from hypothesis import strategies as st

from revpy.errors import Location, RevError
from revpy.io.alignments import read_alignment
from revpy.io.newick import format_newick, parse_time_tree
from revpy.io.taxon_table import read_taxon_table
from revpy.io.tree_files import find_trees
from revpy.phylo.taxa import Taxon
from revpy.phylo.tree import Tree

FASTA = ">one two_3@x\nAC GT\nry\n\n>b\nNU-?AA\n"
NEXUS = """#NEXUS
[a comment]
begin data; dimensions ntax=2 nchar=6; format datatype=dna gap=- missing=? interleave;
matrix
'one two_3@x' ACG
b NT-

'one two_3@x' TRY
b ?AA
; end;
begin unheard_of; anything at all; end;
"""


def newick(text):
    return parse_time_tree(text, lambda position: Location("t", 1, position + 1, text))


def rows(alignment):
    return dict(zip(alignment.names, map(alignment.alphabet.decode, alignment.states), strict=True))


@pytest.mark.parametrize(
    "data",
    [
        FASTA.encode(),
        FASTA.replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(FASTA.encode(), mtime=0),
        NEXUS.encode(),
    ],
)
def test_alignment_formats_agree(tmp_path, data):
    (tmp_path / "a").write_bytes(data)
    assert rows(read_alignment(tmp_path / "a")) == {"one two_3@x": "ACGTRY", "b": "?T-?AA"}


@pytest.mark.parametrize("writer", ["writeFasta", "writeNexus"])
@pytest.mark.parametrize("model", ["fnJC(4)", 'fnJC(20), type="AA"', 'fnJC(3), type="Standard"'])
def test_simulated_alignments_survive_writing(rev, writer, model):
    rev(f"""s ~ dnPhyloCTMC(readTrees(text="(('a b':1,c_d:1):1,'é(1)':2);")[1], {model}, nSites=50)
            {writer}("a", s)""")
    assert rows(read_alignment("a")) == rows(rev["s"])


@pytest.mark.parametrize(
    ("text", "cause", "line"),
    [
        (">a\nACGT\n>b\nAC\nG!\n", "'!' in b is not a DNA character", 5),
        (">a\nACGT\n>b\nACGT\n>c\nAC\n", "most sequences have 4 sites, but c has 2", None),
        (">a\nAC\n>a\nAC\n", "more than once: a", None),
        ("ACGT", "neither FASTA", None),
        (NEXUS.replace("ACG", "AJG"), "cannot be read", 5),
    ],
)
def test_faulty_alignments(tmp_path, text, cause, line):
    (tmp_path / "a").write_text(text)
    with pytest.raises(RevError, match=cause) as caught:
        read_alignment(tmp_path / "a")
    assert (caught.value.location and caught.value.location.line) == line


@given(
    st.lists(st.text(min_size=1, max_size=8), min_size=2, max_size=9, unique=True),
    st.integers(0, 99),
)
def test_trees_survive_writing_with_their_numbering(names, seed):
    rng = np.random.default_rng(seed)
    shape = plain.coalescent_tree(rng, [0, *rng.integers(0, 3, len(names) - 1)])
    tree = Tree(tuple(map(Taxon, names)), shape.children, shape.age)
    (written,) = find_trees(format_newick(tree), "t")
    again = written.parse()
    assert (again.names, again.children.tolist()) == (names, tree.children.tolist())
    assert again.age == pytest.approx(tree.age, abs=1e-5)


@given(st.text("ab(),:;1.[]' ", max_size=25))
def test_any_newick_parses_or_is_refused(text):
    try:
        tree = newick(text)
    except RevError as error:
        assert error.location.line == 1
    else:
        assert sorted(tree.preorder()) == list(range(2 * tree.tips - 1))


def test_ages_are_rebuilt_and_rounding_is_forgiven():
    tree = newick("[&R] ((a[&x={1,2}]:[&r=1]1.000001,b:1)90:2, c:1.5):0.3;")
    assert dict(zip(tree.names, tree.age, strict=False)) == pytest.approx(
        {"a": 0, "b": 0, "c": 1.500001}
    )
    assert tree.age[tree.names.index("b")] == 0


def test_a_named_node_with_one_child_is_a_sampled_ancestor():
    tree = newick("((a:1)b:2,c:3);")
    assert tree.branch_lengths()[tree.names.index("b")] == 0


def test_a_deep_ladder_needs_no_recursion():
    tips = 50_000
    text = "(" * (tips - 1) + "t0:1" + "".join(f",t{i}:{i}):1" for i in range(1, tips))
    assert newick(format_newick(newick(text))).age[-1] == tips - 1


def test_taxon_table_with_mixed_white_space(tmp_path):
    (tmp_path / "t").write_text("Taxon\tAge\nb    3.5\na 0\n")
    assert read_taxon_table(tmp_path / "t") == [Taxon("a", 0, 0), Taxon("b", 3.5, 3.5)]
    (tmp_path / "t").write_text("taxon\tmin_age\tmax_age\na\t1\told\n")
    with pytest.raises(RevError, match=r"t:2: error: an age must be a number"):
        read_taxon_table(tmp_path / "t")


SAMPLE = ["((a:1,b:1):3,c:4)", "((a:2,c:2):1,b:3)", "((b:3,a:3):5,c:8)", "((a:2,b:2):1,c:3)"]


def test_summary_trees_from_a_log_and_from_nexus(rev):
    log = "".join(
        f"{i}\t0\t-1\t{tree};\n" for i, tree in enumerate(["((a:9,c:9):1,b:10)", *SAMPLE])
    )
    Path("a.trees").write_text("Iteration\tReplicate_ID\tPosterior\tpsi\n" + log)
    keyed = "".join(f"tree t = [&R] {t.translate(str.maketrans('abc', 'xyz'))};\n" for t in SAMPLE)
    Path("b.trees").write_text(f"#NEXUS\nbegin trees;\ntranslate x a, y b, z 'c';\n{keyed}end;")
    for trace in ('readTreeTrace("a.trees", burnin=0.2)', 'readTreeTrace("b.trees", burnin=0)'):
        assert list(rev[f'mccTree({trace}, "out.tre")'].age[3:]) == [2, 4.5]
        assert list(rev[f"mapTree({trace}, conditionalAges=TRUE)"].age[3:]) == [2, 5]
        assert list(rev[f"mapTree({trace}, mean=FALSE)"].age[3:]) == [2, 3.5]
        read = dendropy.Tree.get(path="out.tre", schema="nexus")
        notes = read.find_node_with_taxon_label("a").parent_node.annotations.values_as_dict()
        assert (notes["posterior"], notes["age_95%_HPD"]) == ("0.75", ["1", "3"])
    assert "leaves none of the 5" in rev.error('readTreeTrace("a.trees", burnin=5)').cause
