import codecs
import gzip
import unicodedata
from pathlib import Path

import pytest

from revpy.errors import RevError
from revpy.io import text as text_files
from revpy.io.text import decode, read_text

TEXT = ">Équus ferus\nACGT\n"


@pytest.mark.parametrize(
    "data",
    [
        *(
            TEXT.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        *(TEXT.replace("\n", end).encode() for end in ("\r", "\r\n")),
        TEXT.replace(" ", "\N{NO-BREAK SPACE}").encode(),
        TEXT.replace("\nA", "\n\ufeffA").encode(),
        unicodedata.normalize("NFD", TEXT).encode(),
        TEXT.encode() + b"\x1a",
        gzip.compress(TEXT.encode("utf-16"), mtime=0),
    ],
)
def test_ways_to_save_one_text(tmp_path, data):
    (tmp_path / "a").write_bytes(data)
    assert read_text(tmp_path / "a", pytest.fail) == TEXT


def test_a_stray_byte_spoils_no_other_letter_and_earns_a_warning_outside_comments():
    warnings = []
    assert decode("é\n".encode() + b"S\xe3o", "a", warnings.append) == "é\nSão"
    assert decode(b"x <- 1 # H\xf6hna", "a", warnings.append) == "x <- 1 # Höhna"
    (warning,) = warnings
    assert warning.startswith("a:2: this is not UTF-8") and "'ão'" in warning


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"PK\x03\x04", "a spreadsheet"),
        (rb"{\rtf1 >a", "rich text"),
        (codecs.BOM_UTF16_LE + b"a\0b", "begins as UTF-16, but is cut off"),
        (b"abc\ndef\0\0\0", "a:2: error: .* zero byte"),
        (gzip.compress(b"abc" * 99, mtime=0)[:-9], "cannot read"),
        (b"a" * 2000, "past the limit"),
        (gzip.compress(b"a" * 2000, mtime=0), "past the limit"),
    ],
    ids=range(7),
)
def test_what_is_not_text_is_named(tmp_path, monkeypatch, data, cause):
    monkeypatch.setattr(text_files, "LARGEST_FILE", 1000)
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(RevError, match=cause):
        read_text(tmp_path / "a")


def test_a_script_from_macos_finds_its_data(rev):
    name = unicodedata.normalize("NFD", "données.fasta")
    Path(name).write_text(TEXT, "utf-8")
    Path("a.Rev").write_text(f'seq <- readDiscreteCharacterData("{name}")', "utf-16")
    rev('source("a.Rev")')
    assert rev["seq"].names == ["Équus ferus"]
