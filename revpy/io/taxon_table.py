"""Tables of taxa, with their ages or sampling dates."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from revpy.errors import Location, RevError, listing
from revpy.io.cells import DELIMITERS, LONGEST_TITLE, decimal_mark, read_number, split_cells
from revpy.io.dates import Dating, WrittenDate, dated_taxa
from revpy.io.nexus import unquote
from revpy.io.text import Warn, read_text
from revpy.phylo.taxa import Taxon, column_label, first_repeat, repeated

# In order of preference. RevBayes' own come first.
_NAME = ("taxon", "taxa", "taxon_name", "name", "strain", "tip", "label", "sample", "id")
_YOUNG = ("min_age", "min", "minimum_age", "minage", "age")
_OLD = ("max_age", "max", "maximum_age", "maxage", "age")
_DATE = ("date", "sampling_date", "collection_date", "sample_date", "decimal_date", "year")
_SUMMARIES = ("total", "totals", "sum", "average")
_LONGEST_CELL = 20  # in lines
_PLAIN_DATING = Dating()


class _Header(NamedTuple):
    line: Location
    delimiter: str
    labels: list[str]
    name: int
    times: tuple[int, ...]  # the young and the old age, or the date

    @property
    def last_needed(self) -> int:
        return max(self.name, *self.times)

    @property
    def traits_come_last(self) -> bool:
        return self.last_needed < len({self.name, *self.times})


def read_taxon_table(
    path: Path | str,
    delimiter: str = "",
    decimal: str = "",
    dating: Dating = _PLAIN_DATING,
    warn: Warn | None = None,
) -> list[Taxon]:
    return parse_taxon_table(read_text(path, warn), str(path), delimiter, decimal, dating)


def parse_taxon_table(
    text: str, file: str, delimiter: str = "", decimal: str = "", dating: Dating = _PLAIN_DATING
) -> list[Taxon]:
    """The taxa, sorted by name. The columns are `taxon` and then `age`, or `min_age` and `max_age`,
    or `date`. Others become traits. The delimiter and the decimal mark are found if not given."""
    lines = list(_lines(text, file))
    if len(lines) < 2:
        raise RevError(f"{file} needs a header and at least one taxon")
    header = _find_header(lines, delimiter)
    lines = [line for line in lines if line.line > header.line.line]
    if not lines:
        raise RevError("there are no taxa below this header", header.line)
    rows = [(_row(line, header, fixed=bool(delimiter)), line) for line in lines]
    taxa = [_taxon(cells, line, header) for cells, line in rows]
    names = [taxon.name for taxon in taxa]
    if twice := repeated(names):
        cause = f"{file} has these names more than once: {listing(twice)}"
        raise RevError(cause, lines[first_repeat(names)])
    if len(names) > 1 and names[-1].lower().rstrip(":") in _SUMMARIES:
        cause = "this row seems to sum up the others; delete it, or move it up if it is a taxon"
        raise RevError(cause, lines[-1])

    times = [[(cells[column], line) for column in header.times] for cells, line in rows]
    if len(header.times) == 1:
        if decimal:
            raise RevError("decimal is for ages, but this table has dates", header.line)
        dates = [WrittenDate(taxon, *cell) for taxon, (cell,) in zip(taxa, times, strict=True)]
        return sorted(dated_taxa(dates, dating))
    if dating.present or dating.order != "auto":
        raise RevError("present and dateOrder are for dates, but this table has ages", header.line)
    mark = decimal or decimal_mark(
        (cell for pair in times for cell in pair),
        header.delimiter,
        'name the decimal mark with decimal="." or decimal=","',
    )
    return sorted(_with_ages(taxon, pair, mark) for taxon, pair in zip(taxa, times, strict=True))


def _lines(text: str, file: str) -> Iterator[Location]:
    """The rows that hold anything. A cell in quotes may run over several lines."""
    lines, index = text.split("\n"), 0
    while index < len(lines):
        line, first, index = lines[index], index, index + 1
        if line.startswith("#") or re.fullmatch(r'[\s,;"]*', line):
            continue
        while line.count('"') % 2 and re.search(r'(^|[\t;,]) *"([^"]|"")*+$', line):
            if index == len(lines) or index - first > _LONGEST_CELL:
                at = Location(file, first + 1, 0, lines[first])
                raise RevError("a quote in this row is never closed", at)
            line, index = f"{line} {lines[index]}", index + 1
        yield Location(file, first + 1, 0, line)


def _find_header(lines: Sequence[Location], delimiter: str) -> _Header:
    for line in lines[:LONGEST_TITLE]:
        for mark in [delimiter] if delimiter else DELIMITERS:
            labels = [column_label(cell) for cell in split_cells(line, mark)]
            header = _header(line, mark, labels)
            # A title such as "Taxon and age of each horse" is followed by the real header.
            if header and (mark != " " or not _has_header_below(line, lines)):
                if twice := repeated(filter(None, labels)):
                    raise RevError(f"the header has {listing(twice)} more than once", line)
                return header
    cause = (
        "the header needs the columns taxon and age, or taxon, min_age and max_age, "
        "or taxon and date"
    )
    raise RevError(cause + f", parted by {delimiter!r}" * bool(delimiter), lines[0])


def _has_header_below(title: Location, lines: Sequence[Location]) -> bool:
    return any(
        _header(line, mark, [column_label(cell) for cell in split_cells(line, mark)])
        for line in lines[:LONGEST_TITLE]
        if line.line > title.line
        for mark in DELIMITERS
    )


def _header(line: Location, delimiter: str, labels: list[str]) -> _Header | None:
    # A unit may follow: "age (Ma)".
    bare = [re.sub(r"_?[(\[].*", "", label).replace("-", "_").replace(".", "_") for label in labels]
    name, young, old, date = (
        next((bare.index(label) for label in known if label in bare), -1)
        for known in (_NAME, _YOUNG, _OLD, _DATE)
    )
    times = (young, old) if max(young, old) >= 0 else (date,)
    return _Header(line, delimiter, labels, name, times) if min(name, *times) >= 0 else None


def _row(line: Location, header: _Header, *, fixed: bool) -> list[str]:
    """Cells may be left off the end. One file may part its header with tabs and its rows with
    spaces, but such a row must have every cell, since a missing one would shift the others."""
    width = len(header.labels)
    others = [mark for mark in DELIMITERS if mark != header.delimiter and not fixed]
    if header.delimiter == " " and "\t" in line.text.strip() and not fixed:
        marks = ["\t", " "]
    else:
        marks = [header.delimiter, *reversed(others)]
    for mark in marks:
        cells = split_cells(line, mark)
        may_be_short = mark == marks[0] and (mark != " " or header.traits_come_last)
        least = header.last_needed + 1 if may_be_short else width
        if len(cells) >= least and not any(cells[width:]):
            return cells[:width] + [""] * (width - len(cells))
        if mark == marks[0] and len(cells) > 1 and mark != "\t":
            break
    count = len(split_cells(line, marks[0]))
    hint = f"; put a name or number that holds {marks[0]!r} in quotes" * (count > width)
    raise RevError(f"this row has {count} fields, but the header has {width}{hint}", line)


def _taxon(cells: Sequence[str], line: Location, header: _Header) -> Taxon:
    name = unquote(cells[header.name])
    if not name:
        raise RevError("this row has no name", line)
    used = (header.name, *header.times)
    traits = [(label, cells[i]) for i, label in enumerate(header.labels) if label and i not in used]
    return Taxon(name, traits=tuple(traits))


def _with_ages(taxon: Taxon, cells: Sequence[tuple[str, Location]], mark: str) -> Taxon:
    young, old = (_age(cell, line, mark) for cell, line in cells)
    if young > old:
        raise RevError(f"the min_age of {taxon.name} is above its max_age", cells[0][1])
    return taxon._replace(min_age=young, max_age=old)


def _age(cell: str, line: Location, mark: str) -> float:
    age = read_number(cell, mark)
    if age is None or not 0.0 <= age < math.inf:
        other = age is None and read_number(cell, "," if mark == "." else ".") is not None
        hint = f"; the decimal mark of this table is {mark!r}" * other
        raise RevError(f"an age must be a number, 0 or more, not {cell[:40]!r}{hint}", line)
    return age
