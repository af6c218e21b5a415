"""Where the rows of monitors go: files, the screen, and the combined file of replicates."""

import math
import os
import time
import zlib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from itertools import chain, zip_longest
from pathlib import Path
from typing import Any, BinaryIO, TextIO

from revpy import __version__
from revpy.analysis.monitors import Monitor
from revpy.analysis.progress import clock
from revpy.errors import RevError, listing
from revpy.io.text import writing

_FLUSH_SECONDS = 0.5
_CHECKED_BYTES = 4096


def tagged_path(file: str, tag: str) -> Path:
    path = Path(file)
    return path.with_name(f"{path.stem}_{tag}{path.suffix}")


def replicate_path(file: str, replicate: int) -> Path:
    return tagged_path(file, f"run_{replicate + 1}")


def replicate_paths(file: str, count: int) -> list[Path]:
    return [replicate_path(file, each) for each in range(count)] if count > 1 else [Path(file)]


class FileLog:
    """Rows reach the file whole, so that a reader or an interruption never sees half of one."""

    def __init__(self, monitor: Monitor, path: Path) -> None:
        self.monitor, self.path = monitor, path.absolute()
        self.kept_bytes: int | None = None  # of the file that a resumed run goes on with
        self._waiting: list[str] = []
        self._flushed = time.monotonic()

    def begin(self, header: Sequence[str]) -> None:
        with writing(self.path):
            if self.kept_bytes is not None:
                os.truncate(self.path, self.kept_bytes)
            elif not (self.monitor.append and self.path.is_file() and self.path.stat().st_size):
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self.path.write_bytes(b"")
                self._waiting = [f"#revpy version {__version__}\n"] * self.monitor.version
                self._waiting.append(self.monitor.separator.join(header) + "\n")
        self.flush()

    def write(self, row: Sequence[str]) -> None:
        self._waiting.append(self.monitor.separator.join(row) + "\n")
        if time.monotonic() - self._flushed > _FLUSH_SECONDS:
            self.flush()

    def flush(self) -> None:
        rows, self._waiting, self._flushed = self._waiting, [], time.monotonic()
        if not rows:
            return
        with writing(self.path), open(self.path, "ab", buffering=0) as file:
            data, whole_rows = memoryview("".join(rows).encode()), file.tell()
            try:
                while data:
                    data = data[file.write(data) :]
            except OSError:
                with suppress(OSError):
                    file.truncate(whole_rows)
                raise

    def _columns(self) -> list[str]:
        return [*self.monitor.densities, *[node.name for node in self.monitor.variables or ()]]

    def mark(self) -> dict[str, Any]:
        """Put all rows on the disk, and describe the file for a checkpoint."""
        self.flush()
        with writing(self.path), open(self.path, "r+b") as file:
            os.fsync(file.fileno())
            size = file.seek(0, os.SEEK_END)
            return {"bytes": size, "last_crc32": _last_crc(file, size), "columns": self._columns()}

    def continues(self, mark: Mapping[str, Any]) -> bool:
        """Whether there is a file to go on with. One that is not as `mark` left it is an error."""
        if not self.path.is_file():
            return False
        if changed := set(mark["columns"]).symmetric_difference(self._columns()):
            raise RevError(f"the columns of {self.path.name} differ in {listing(sorted(changed))}")
        with writing(self.path), open(self.path, "r+b") as file:
            long_enough = file.seek(0, os.SEEK_END) >= mark["bytes"]
            if long_enough and _last_crc(file, mark["bytes"]) == mark["last_crc32"]:
                return True
        raise RevError(
            f"{self.path} was cut short, edited or overwritten after the checkpoint; move it away "
            "to go on with a new log"
        )


def _last_crc(file: BinaryIO, size: int) -> int:
    return zlib.crc32(file.read(size - file.seek(max(0, size - _CHECKED_BYTES))))


class ScreenLog:
    _ROWS_PER_HEADER = 20

    def __init__(self, monitor: Monitor, stream: TextIO) -> None:
        self.monitor, self._stream = monitor, stream
        self._header: Sequence[str] = ()
        self.expect(0, 0)

    def begin(self, header: Sequence[str]) -> None:
        self._header = ["Iter", *header[1:]]

    def expect(self, first: int, last: float, seconds: float = math.inf) -> None:
        """Start the clock for a run between these iterations, that takes at most so long."""
        self._first, self._last, self._seconds = first, last, seconds
        self._started, self._rows = time.monotonic(), 0

    def _line(self, cells: Sequence[str], elapsed: str, left: str) -> str:
        middle = [f"{cell[:12] if cells is self._header else cell:>12}" for cell in cells[1:]]
        return "   |   ".join([f"{cells[0]:<9}", *middle, f"{elapsed:>8}", f"{left:>8}"]) + "   |"

    def write(self, row: Sequence[str]) -> None:
        if self._rows % self._ROWS_PER_HEADER == 0:
            header = self._line(self._header, "elapsed", "ETA")
            print(f"\n{header}\n{'-' * len(header)}", file=self._stream)
        self._rows += 1
        elapsed, done = time.monotonic() - self._started, int(row[0]) - self._first
        left = elapsed * (self._last - int(row[0])) / done if done else math.inf
        left = min(left, max(self._seconds - elapsed, 0.0))
        print(self._line(row, clock(elapsed), clock(left)), file=self._stream, flush=True)


Log = FileLog | ScreenLog


def combine(parts: Sequence[Path], path: Path, separator: str, *, mixed: bool) -> None:
    """Join replicates' files. Rows are numbered from 0, and the second column is the replicate."""
    with writing(path), ExitStack() as files:
        sources = [files.enter_context(open(part, encoding="utf-8")) for part in parts]
        lines = [(line for line in source if not line.startswith("#")) for source in sources]
        header, *_ = [next(rows, "") for rows in lines]

        def renumbered(line: str, first: object, second: object) -> str:
            _, parted, rest = line.partition(separator)
            return f"{first}{separator}{second}{parted}{rest or chr(10)}"

        def tagged(replicate: int) -> Iterable[tuple[int, str]]:
            return ((replicate, line) for line in lines[replicate])

        runs = list(map(tagged, range(len(parts))))
        rows = filter(None, chain.from_iterable(zip_longest(*runs) if mixed else runs))
        target = files.enter_context(open(path, "w", encoding="utf-8", newline="\n"))
        target.write(renumbered(header, "Iteration", "Replicate_ID"))
        for number, (replicate, line) in enumerate(rows):
            target.write(renumbered(line, number, replicate))
