"""Alignments in FASTA and NEXUS, told apart by their contents."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from revpy.errors import Location, RevError, listing
from revpy.io.newick import quote
from revpy.io.text import read_text
from revpy.io.tree_files import is_nexus
from revpy.phylo.alignment import (
    DNA,
    GAP,
    PROTEIN,
    RNA,
    STANDARD_SYMBOLS,
    UNKNOWN_SYMBOL,
    Alignment,
    Alphabet,
    StateSets,
)
from revpy.phylo.taxa import Taxon, require_distinct


class _Record(NamedTuple):
    """A sequence, as the number and text of each of its lines."""

    name: str
    lines: list[tuple[int, str]]

    @property
    def sequence(self) -> str:
        return "".join("".join(text for _, text in self.lines).split())


def read_alignment(path: Path | str) -> Alignment:
    text, file = read_text(path), str(path)
    if is_nexus(text):
        return _read_nexus(text, file)
    if not re.match(r"(\s|;.*)*+>", text):
        raise RevError(f"{file} is neither FASTA, which begins with >, nor NEXUS")
    records = _fasta_records(text, file)
    alphabet = _guess_alphabet("".join(record.sequence for record in records))
    rows = [_encode(record, alphabet, file) for record in records]
    return _assemble([record.name for record in records], rows, alphabet, file)


def _fasta_records(text: str, file: str) -> list[_Record]:
    records: list[_Record] = []
    for number, line in enumerate(text.split("\n"), 1):
        start = line.lstrip()[:1]
        if start == ">":
            records.append(_Record(line.lstrip()[1:].strip(), []))
            if not records[-1].name:
                raise RevError("this sequence has no name", Location(file, number, 0, line))
        elif start not in ("", ";"):
            records[-1].lines.append((number, line))
    return records


def _guess_alphabet(symbols: str) -> Alphabet:
    symbols = symbols.upper()
    informative = len(symbols) - sum(map(symbols.count, "-?NX"))
    digits = [digit for digit in "0123456789" if digit in symbols]
    if 2 * sum(map(symbols.count, digits)) > informative:
        return Alphabet("Standard", STANDARD_SYMBOLS[: max(2, int(digits[-1]) + 1)])
    nucleotides = sum(map(symbols.count, "ACGTU"))
    if nucleotides < 0.75 * informative and re.search("[EFILPQ]", symbols):
        return PROTEIN
    return RNA if symbols.count("U") > symbols.count("T") else DNA


def _encode(record: _Record, alphabet: Alphabet, file: str) -> StateSets:
    row = alphabet.encode(record.sequence)
    if (row == UNKNOWN_SYMBOL).any():
        symbol = record.sequence[int(np.argmax(row == UNKNOWN_SYMBOL))]
        number, line = next((n, line) for n, line in record.lines if symbol in line)
        at = Location(file, number, line.index(symbol) + 1, line)
        raise RevError(f"{symbol!r} in {record.name} is not a {alphabet.name} character", at)
    return row


def _assemble(
    names: Sequence[str], rows: Sequence[StateSets], alphabet: Alphabet, file: str
) -> Alignment:
    require_distinct(names, file)
    usual = Counter(map(len, rows)).most_common(1)[0][0]
    odd = [f"{n} has {len(row)}" for n, row in zip(names, rows, strict=True) if len(row) != usual]
    if odd:
        raise RevError(
            f"{file} is not aligned: most sequences have {usual} sites, but {listing(odd)}"
        )
    if usual == 0:
        raise RevError(f"the sequences in {file} are empty")
    return Alignment(tuple(map(Taxon, names)), alphabet, np.array(rows))


def _read_nexus(text: str, file: str) -> Alignment:
    import dendropy

    try:
        data = dendropy.DataSet.get(
            data=text, schema="nexus", exclude_trees=True, preserve_underscores=True,
            case_sensitive_taxon_labels=False,
        )  # fmt: skip
    except Exception as error:
        line = getattr(error, "line_num", None) or 0
        at = Location(file, line, 0, "".join(text.split("\n")[line - 1 : line]))
        raise RevError(
            f"this NEXUS cannot be read: {getattr(error, 'message', error)}", at
        ) from None
    if len(data.char_matrices) != 1 or not len(data.char_matrices[0]):
        raise RevError(f"{file} must hold one character matrix, but has {len(data.char_matrices)}")
    matrix = data.char_matrices[0]
    if matrix.data_type == "continuous":
        raise RevError(f"the characters in {file} are continuous, not discrete")
    symbols = "".join(s.symbol for s in matrix.default_state_alphabet.fundamental_state_iter())
    known = {"dna": DNA, "nucleotide": DNA, "rna": RNA, "protein": PROTEIN}
    alphabet = known.get(matrix.data_type) or Alphabet("Standard", symbols.replace("-", "").upper())
    if len(alphabet.states) > len(STANDARD_SYMBOLS):
        raise RevError(f"{file} has more than {len(STANDARD_SYMBOLS)} states")

    codes = {}
    for state in {state for row in matrix.values() for state in row}:
        parts = [alphabet.symbols[part.symbol.upper()] for part in state.fundamental_states]
        codes[state] = int(np.bitwise_or.reduce(parts)) & ~(0 if state.symbol == "-" else GAP)
    rows = [np.array([codes[state] for state in row], dtype=np.uint32) for row in matrix.values()]
    return _assemble([taxon.label for taxon in matrix], rows, alphabet, file)


def format_fasta(alignment: Alignment) -> str:
    rows = zip(alignment.names, alignment.states, strict=True)
    return "".join(f">{name}\n{alignment.alphabet.decode(row)}\n" for name, row in rows)


def format_nexus(alignment: Alignment) -> str:
    alphabet, names = alignment.alphabet, [quote(name) for name in alignment.names]
    symbols = f' symbols="{alphabet.states}"' if alphabet.name == "Standard" else ""
    width = max(map(len, names))
    rows = zip(names, alignment.states, strict=True)
    matrix = "".join(f"{name:<{width}}  {alphabet.decode(row)}\n" for name, row in rows)
    return (
        f"#NEXUS\n\nBegin data;\nDimensions ntax={len(names)} nchar={alignment.sites};\n"
        f"Format datatype={alphabet.name}{symbols} missing=? gap=-;\nMatrix\n{matrix};\nEnd;\n"
    )
