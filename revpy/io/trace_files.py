"""The logs of revpy, RevBayes and BEAST: a header, then a row of numbers for each sample."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from revpy.errors import Location, RevError, listing, suggestion
from revpy.io.text import read_text
from revpy.machine.kernels import Indices, Vector

File = str | Path
Warn = Callable[[str], None]

REPLICATE = "Replicate_ID"
_BEAST_COUNTERS = {"Sample", "state"}
_COUNTERS = {"iteration", "sample", "state", "gen", "generation"}
_WORDS = {"na": "nan", "": "nan", "true": "1", "false": "0", "∞": "inf", "-∞": "-inf"}
# x[1] from Rev, and x.1 or x1 from BEAST.
_ELEMENT = re.compile(r"(.+)\[\d+\]")
_BEAST_ELEMENT = re.compile(r"(.+?)\.?\d+")


@dataclass(frozen=True, eq=False)
class Run:
    """The samples of one chain."""

    name: str
    counter: str  # the heading of the first column
    iterations: Vector
    columns: Mapping[str, Vector]
    ragged: Mapping[str, Sequence[Vector]]  # the vectors whose length varies
    combined: bool = False  # from a combined log, whose iterations only count its rows

    def __len__(self) -> int:
        return len(self.iterations)

    @property
    def from_beast(self) -> bool:
        return self.counter in _BEAST_COUNTERS

    def take(self, rows: Indices) -> "Run":
        return replace(
            self,
            iterations=self.iterations[rows],
            columns={name: values[rows] for name, values in self.columns.items()},
            ragged={name: [cells[i] for i in rows] for name, cells in self.ragged.items()},
        )

    @cached_property
    def variables(self) -> dict[str, list[str]]:
        """The columns of each variable: several for a vector, and none if its length varies."""
        pattern = _BEAST_ELEMENT if self.from_beast else _ELEMENT
        variables: dict[str, list[str]] = {name: [] for name in self.ragged}
        for column in self.columns:
            element = pattern.fullmatch(column)
            variables.setdefault(element[1] if element else column, []).append(column)
        return variables

    def vectors(self, variable: str) -> Sequence[Vector]:
        """A variable's value in each row. A number is a vector of one."""
        if variable in self.ragged:
            return self.ragged[variable]
        if variable not in self.variables:
            hint = suggestion(variable, self.variables) or f"; it has {listing(self.variables)}"
            raise RevError(f"{self.name} has no variable {variable}{hint}")
        return list(np.column_stack([self.columns[name] for name in self.variables[variable]]))


def read_runs(file: File, warn: Warn, separator: str = "") -> list[Run]:
    """One run, or one for each replicate of a combined log."""
    run = parse_log(read_text(file), str(file), warn, separator)
    if REPLICATE not in run.columns:
        return [run]
    replicate = run.columns[REPLICATE]
    if not np.isfinite(replicate).all():
        raise RevError(f"each {REPLICATE} must be a number", Location(str(file)))
    columns = {name: values for name, values in run.columns.items() if name != REPLICATE}
    run = replace(run, columns=columns, combined=True)
    return [
        replace(run.take(np.flatnonzero(replicate == each)), name=f"{file} (run {each + 1:g})")
        for each in np.unique(replicate)
    ]


def parse_log(text: str, file: str, warn: Warn, separator: str = "") -> Run:
    """Without a `separator`, it is the first of tab, comma and space that the header has."""
    lines = text.split("\n")
    numbers = [i for i, line in enumerate(lines) if line.strip() and line[0] not in "#["]
    if not numbers:
        raise RevError(f"{file} is empty")

    def place(number: int) -> Location:
        return Location(file, number + 1, text=lines[number])

    top, *numbers = numbers
    mark = separator or next((mark for mark in "\t," if mark in lines[top]), None)
    header = [name.strip() for name in lines[top].rstrip().split(mark)]
    if header[0].lower() not in _COUNTERS:
        raise RevError("a log must begin with a column Iteration, Sample or state", place(top))
    rows = [lines[number].rstrip().split(mark) for number in numbers]

    # A row without its line end may stop in the middle of a number.
    short = len(rows) > 1 and len(rows[-1]) < len(header) and len(set(map(len, rows[:-1]))) == 1
    if rows and (numbers[-1] == len(lines) - 1 or short):
        warn(f"{place(numbers[-1])}: the last row is unfinished, and is left out")
        del rows[-1], numbers[-1]
    if not rows:
        raise RevError(f"{file} has no samples")

    def values(cells: Sequence[str], name: str, row: int | None = None) -> Vector:
        """The cells of a column, or else of one row."""
        try:
            return np.array(cells, dtype=np.float64)
        except ValueError:
            found = [_number(cell) for cell in cells]
        if None in found:
            bad = found.index(None)
            where = place(numbers[bad if row is None else row])
            raise RevError(f"{cells[bad][:30]!r} in {name} is not a number", where)
        return np.array(found)

    fixed, tail = _ragged_end(header) if any(len(r) != len(header) for r in rows) else (0, "")
    for number, row in zip(numbers, rows, strict=True):
        if len(row) < fixed if tail else len(row) != len(header):
            cause = f"this row has {len(row)} cells, but the header has {len(header)}"
            raise RevError(cause, place(number))

    columns, ragged = {}, {}
    if tail:
        ragged[tail] = [values(row[fixed:], tail, i) for i, row in enumerate(rows)]
        header = header[:fixed]
        if any(map(_ELEMENT.fullmatch, header)):
            warn(
                f"the rows of {file} differ in length, which is put down to {tail}; if RevBayes "
                "wrote it and an earlier vector varies, the columns after that one are wrong"
            )
    counts, *others = zip(*rows, strict=False)
    for name, cells in zip(header[1:], others, strict=False):
        while name in columns or name in ragged:
            name += "'"
        if re.fullmatch(r"\[[^\[\]()]*\]", cells[0]):
            parts = (re.findall(r"[^\[\],\s]+", cell) for cell in cells)
            ragged[name] = [values(part, name, i) for i, part in enumerate(parts)]
        elif any(_number(cell) is not None for cell in cells[:2]):  # trees and text are passed over
            columns[name] = values(cells, name)
    return Run(file, header[0], values(counts, header[0]), columns, ragged)


def _number(cell: str) -> float | None:
    try:
        return float(_WORDS.get(cell.strip().lower(), cell))
    except ValueError:
        return None


def _ragged_end(header: Sequence[str]) -> tuple[int, str]:
    """The first column and the name of a vector that ends the rows. The header shows it as it was
    at the start, when it may have been empty."""
    if header[-1] == "Prior":
        return len(header), "values"
    last = _ELEMENT.fullmatch(header[-1])
    if not last or f"{last[1]}[1]" not in header:
        return 0, ""
    return header.index(f"{last[1]}[1]"), last[1]
