"""Files of trees: Newick, NEXUS, and the tables that RevBayes logs."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from revpy.errors import Location, RevError
from revpy.io.newick import COMMENT, QUOTED, parse_time_tree, quote, unquote
from revpy.io.text import locate
from revpy.io.trace_files import REPLICATE, Warn
from revpy.phylo.taxa import match_names
from revpy.phylo.tree import Tree

# A quote counts only at the start of a word: O'Brien is a name that RevBayes writes bare.
_STATEMENT = re.compile(rf"(?:[^;\['\"]++|{COMMENT}|(?<!\w)(?:{QUOTED})|[\['\"])*+;?")
_BLANK = rf"(?:\s++|{COMMENT})*+"
_TREE_COMMAND = re.compile(rf"{_BLANK}u?tree\b((?:[^=\[']++|{COMMENT}|{QUOTED})*+)=", re.IGNORECASE)
_TRANSLATE = re.compile(rf"{_BLANK}translate\b", re.IGNORECASE)
_WORD = re.compile(rf"{COMMENT}|({QUOTED}|[^\s,;\[]+)")
_NOT_TREES = {"Iteration", REPLICATE, "Posterior", "Likelihood", "Prior"}


class WrittenTree(NamedTuple):
    """A tree that has been found in a file, and is parsed only if it is wanted."""

    text: str
    start: int
    end: int
    file: str
    translate: Mapping[str, str] = {}
    label: str = ""  # its name in NEXUS
    replicate: str = ""  # in a combined log

    @property
    def newick(self) -> str:
        return self.text[self.start : self.end]

    def parse(self, names: Sequence[str] | None = None) -> Tree:
        """With `names`, it must have these tips, and they are numbered in this order."""

        def place(position: int) -> Location:
            blank = len(self.newick) - len(self.newick.lstrip())
            return locate(self.text, self.start + max(position, blank), self.file)

        tree = parse_time_tree(self.newick, place, self.translate)
        if names and set(names) != set(tree.names):
            try:
                match_names(names, tree.names, "the first tree", "this one")
            except RevError as error:
                raise error.called_from(place(0)) from None
        return tree.with_tip_order(names) if names else tree


def is_nexus(text: str) -> bool:
    return bool(re.match(rf"{_BLANK}#nexus", text, re.IGNORECASE))


def holds_only_trees(text: str) -> bool:
    """Whether this is Newick or NEXUS, and not a table."""
    return is_nexus(text) or bool(re.match(rf"{_BLANK}\(", text))


def find_trees(
    text: str, file: str, separator: str = "\t", warn: Warn | None = None
) -> list[WrittenTree]:
    """With `warn`, a last tree that was cut off as it was written is left out."""
    if is_nexus(text):
        trees = list(_nexus_trees(text, file))
    elif holds_only_trees(text):
        statements = (m for m in _STATEMENT.finditer(text) if not re.fullmatch(_BLANK, m[0]))
        trees = [WrittenTree(text, *match.span(), file) for match in statements]
    else:
        trees = list(_logged_trees(text, file, separator))
    if not trees:
        raise RevError(f"there are no trees in {file}")
    last = trees[-1]
    unended = not last.newick.rstrip().endswith(";") and trees[0].newick.rstrip().endswith(";")
    if warn and unended and not text[last.end :].strip():
        warn(
            f"{locate(text, len(text.rstrip()), file)}: the last tree is "
            "unfinished, and is left out"
        )
        trees.pop()
    return trees


def by_replicate(trees: Sequence[WrittenTree]) -> list[list[WrittenTree]]:
    runs: dict[str, list[WrittenTree]] = {}
    for tree in trees:
        runs.setdefault(tree.replicate, []).append(tree)
    return list(runs.values())


def _nexus_trees(text: str, file: str) -> Iterator[WrittenTree]:
    translate: dict[str, str] = {}
    for statement in _STATEMENT.finditer(text):
        start, end = statement.span()
        if command := _TREE_COMMAND.match(text, start, end):
            yield WrittenTree(text, command.end(), end, file, translate, command[1])
        elif command := _TRANSLATE.match(text, start, end):
            words = [unquote(word) for word in _WORD.findall(text, command.end(), end) if word]
            if len(words) % 2:
                cause = "each entry of TRANSLATE needs a key and one name; quote names with spaces"
                raise RevError(cause, locate(text, command.end(), file))
            translate = dict(zip(words[::2], words[1::2], strict=True))


def _logged_trees(text: str, file: str, separator: str) -> Iterator[WrittenTree]:
    rows = re.finditer(r"(?m)^(?!#).*\S.*$", text)
    header = next(rows, None)
    labels = header[0].split(separator) if header else []
    column = next((i for i, label in enumerate(labels) if i and label not in _NOT_TREES), None)
    if column is None:
        return
    for row in rows:
        cells = row[0].split(separator, column)
        if len(cells) <= column and row.end() < len(text):
            raise RevError("this row has no tree", locate(text, row.start(), file))
        cells += [""] * (column + 1 - len(cells))
        start, end = row.end() - len(cells[column]), row.end()
        if text.find(";", start, end) != end - 1:
            tree = _STATEMENT.match(text, start, end)
            assert tree
            end = tree.end()
        replicate = cells[1] if labels[1] == REPLICATE else ""
        yield WrittenTree(text, start, end, file, replicate=replicate)


def format_nexus_trees(names: Sequence[str], newicks: Sequence[str]) -> str:
    labels = "".join(f"\t\t{quote(name)}\n" for name in names)
    trees = "".join(f"\ttree TREE{i} = [&R] {newick}\n" for i, newick in enumerate(newicks, 1))
    return (
        f"#NEXUS\n\nBegin taxa;\n\tDimensions ntax={len(names)};\n"
        f"\tTaxlabels\n{labels}\t\t;\nEnd;\n\nBegin trees;\n{trees}End;\n"
    )
