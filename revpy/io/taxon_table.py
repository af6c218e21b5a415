"""Tables of taxa and their ages."""

import csv
import math
from pathlib import Path

from revpy.errors import Location, RevError
from revpy.io.text import read_text
from revpy.phylo.taxa import Taxon, require_distinct

_YOUNG, _OLD = ("min_age", "min", "age"), ("max_age", "max", "age")


def _cells(line: str, delimiter: str) -> list[str]:
    if not delimiter:
        # One file may part its header with tabs and its rows with spaces.
        delimiter = next((mark for mark in "\t;," if mark in line.strip()), " ")
    if len(delimiter) > 1:
        return [cell.strip() for cell in line.split(delimiter)]
    line = line.strip() if delimiter == " " else line
    return [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    ]


def read_taxon_table(path: Path | str, delimiter: str = "") -> list[Taxon]:
    """The taxa, sorted by name. The columns are `taxon` and `age`, or `min_age` and `max_age`."""
    file = str(path)
    lines = [Location(file, n, 0, line) for n, line in enumerate(read_text(path).split("\n"), 1)]
    lines = [line for line in lines if line.text.strip() and not line.text.startswith("#")]
    if len(lines) < 2:
        raise RevError(f"{file} needs a header and at least one taxon")
    header = [cell.lower() for cell in _cells(lines[0].text, delimiter)]
    columns = [
        next((header.index(label) for label in labels if label in header), -1)
        for labels in (("taxon",), _YOUNG, _OLD)
    ]
    if min(columns) < 0:
        cause = "the header needs the columns taxon and age, or taxon, min_age and max_age"
        raise RevError(cause, lines[0])

    taxa = []
    for line in lines[1:]:
        cells = _cells(line.text, delimiter)
        if len(cells) <= max(columns) or any(cells[len(header) :]):
            raise RevError(
                f"this row has {len(cells)} fields, but the header has {len(header)}", line
            )
        name, young, old = (cells[column] for column in columns)
        taxa.append(Taxon(name, _age(young, line), _age(old, line)))
        if taxa[-1].min_age > taxa[-1].max_age:
            raise RevError(f"the min_age of {name} is above its max_age", line)
    require_distinct([taxon.name for taxon in taxa], file)
    return sorted(taxa)


def _age(cell: str, line: Location) -> float:
    try:
        age = float(cell)
    except ValueError:
        age = math.nan
    if not 0.0 <= age < math.inf:
        raise RevError(f"an age must be a number, 0 or more, not {cell!r}", line)
    return age
