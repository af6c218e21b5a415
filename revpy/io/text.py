"""The one place where files become text, and text becomes files."""

import codecs
import gzip
import os
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path

from revpy import ranks
from revpy.errors import Location, RevError, suggestion

Warn = Callable[[str], None]

LARGEST_FILE = 8 << 30  # a file is held in memory
_CHUNK = 1 << 24
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet, a document or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel or Word file",
    b"{\\rtf": "rich text",
    b"%PDF-": "a PDF",
    b"BZh91AY": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
}
# What the "surrogateescape" handler makes of a byte that is not UTF-8.
_STRAY_BYTE = "[\udc80-\udcff]"


def read_text(path: Path | str, warn: Warn | None = None) -> str:
    """A file's text with plain line ends, whatever its encoding and compression."""
    path = Path(path)
    try:
        with open(_as_stored(path), "rb") as file:
            _require_size(os.fstat(file.fileno()).st_size, path)
            zipped = file.peek(2).startswith(b"\x1f\x8b")
            data = _contents(gzip.GzipFile(fileobj=file) if zipped else file, path)
    except FileNotFoundError:
        beside = [str(other) for other in path.parent.glob("*")]
        hint = suggestion(str(path), beside) or ("" if path.is_absolute() else f" in {Path.cwd()}")
        raise RevError(f"there is no file {path}{hint}") from None
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise RevError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    return decode(data, str(path), warn)


def _as_stored(path: Path) -> Path | str:
    """A script's text has its accents composed, but the name of a file from macOS may not."""
    decomposed = unicodedata.normalize("NFD", str(path))
    return decomposed if not path.exists() and os.path.exists(decomposed) else path


def _require_size(size: int, path: Path) -> None:
    if size > LARGEST_FILE:
        raise RevError(f"{path} is past the limit of {LARGEST_FILE >> 30} GiB; thin it first")


def _contents(file: BufferedIOBase, path: Path) -> bytes:
    chunks: list[bytes] = []
    while chunk := file.read(_CHUNK):
        chunks.append(chunk)
        if b"\0" * 8 in chunk:
            break  # no encoding of text has these, so `decode` needs no more to refuse it
        _require_size((len(chunks) - 1) * _CHUNK + len(chunk), path)
    return b"".join(chunks)


def decode(data: bytes, file: str, warn: Warn | None = None) -> str:
    """Names that look the same come out the same: accents are composed, and spaces plain."""
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise RevError(f"{file} is not a text file, but {kind}; save or unpack it as text")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError:
        raise RevError(f"{file} begins as {encoding.upper()}, but is cut off or damaged") from None
    text = text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    if "\0" in text:
        line = locate(text, text.index("\0"), file).line
        raise RevError(f"{file} is not a text file: it has a zero byte", Location(file, line))
    if text.isascii():
        return text
    # Files that were joined have a byte-order mark at each seam.
    text = _with_code_page(text, file, warn).replace("\ufeff", "").replace("\xa0", " ")
    return unicodedata.normalize("NFC", text)


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    for pattern, name in ((rb"([^\0]\0){2}", "utf-16-le"), (rb"(\0[^\0]){2}", "utf-16-be")):
        if re.match(pattern, data):
            return name
    return "utf-8"


def _with_code_page(text: str, file: str, warn: Warn | None) -> str:
    """Read the bytes that are not UTF-8 as what Windows calls ANSI. That is a guess, which earns a
    warning unless they are all in comments."""
    if not re.search(_STRAY_BYTE, text):
        return text
    guesses = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(0x80, 0x100)}
    guessed = text.translate(guesses)
    found = re.finditer(rf"(?<!\S)#.*|({_STRAY_BYTE})", text)
    if warn and (stray := next((match for match in found if match[1]), None)):
        word = re.findall(r"\S+", guessed[stray.start() : stray.start() + 20]) or [" "]
        warn(
            f"{locate(text, stray.start(), file)}: this is not UTF-8, so it is read as "
            f"Windows-1252, which gives {word[0]!r}; if that is wrong, save the file as UTF-8"
        )
    return guessed


def locate(text: str, position: int, file: str, first_line: int = 1) -> Location:
    start, end = text.rfind("\n", 0, position) + 1, text.find("\n", position)
    line = text[start : end if end >= 0 else len(text)]
    return Location(file, first_line + text.count("\n", 0, position), position - start + 1, line)


@contextmanager
def writing(path: Path | str) -> Iterator[None]:
    """Report a failure to write as the user's error that it is."""
    try:
        yield
    except (OSError, ValueError) as error:
        raise RevError(
            f"cannot write {path}: {getattr(error, 'strerror', None) or error}"
        ) from None


def write_text(path: Path | str, text: str, *, append: bool = False) -> None:
    with writing(path):
        write_bytes(path, text.encode(), append=append)


def write_bytes(path: Path | str, data: bytes, *, append: bool = False) -> None:
    """Every rank of an MPI job calls this with the same data, and one of them writes."""

    def write() -> None:
        with writing(path):
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            with open(path, "ab" if append else "wb") as file:
                file.write(data)

    ranks.by_leader(write)
