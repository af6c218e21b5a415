"""The one place where files become text, and text becomes files."""

import codecs
import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from revpy import ranks
from revpy.errors import Location, RevError, suggestion

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path | str) -> str:
    """A file's text with plain line ends, whatever its encoding and compression."""
    path = Path(path)
    try:
        data = path.read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
    except FileNotFoundError:
        beside = [str(other) for other in path.parent.glob("*")]
        hint = suggestion(str(path), beside) or ("" if path.is_absolute() else f" in {Path.cwd()}")
        raise RevError(f"there is no file {path}{hint}") from None
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise RevError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    return decode(data, str(path))


def decode(data: bytes, file: str) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # What Windows calls ANSI. Most often the odd byte is in a comment.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise RevError(f"{file} is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n")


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
