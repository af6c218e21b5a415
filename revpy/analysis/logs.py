"""Where the rows of monitors go: files, the screen, and the combined file of replicates."""

import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from itertools import chain, zip_longest
from pathlib import Path
from typing import TextIO

from revpy import __version__
from revpy.analysis.monitors import Monitor
from revpy.analysis.progress import clock
from revpy.io.text import write_text, writing

_FLUSH_SECONDS = 0.5


def replicate_path(file: str | Path, replicate: int) -> Path:
    path = Path(file)
    return path.with_name(f"{path.stem}_run_{replicate + 1}{path.suffix}")


class FileLog:
    """Rows reach the file whole, so that a reader or an interruption never sees half of one."""

    def __init__(self, monitor: Monitor, path: Path) -> None:
        self.monitor, self.path = monitor, path.absolute()
        self._waiting: list[str] = []
        self._flushed = time.monotonic()

    def begin(self, header: Sequence[str]) -> None:
        if self.monitor.append and self.path.is_file() and self.path.stat().st_size:
            return
        version = f"#revpy version {__version__}\n" if self.monitor.version else ""
        write_text(self.path, version + self.monitor.separator.join(header) + "\n")

    def write(self, row: Sequence[str]) -> None:
        self._waiting.append(self.monitor.separator.join(row) + "\n")
        if time.monotonic() - self._flushed > _FLUSH_SECONDS:
            self.flush()

    def flush(self) -> None:
        rows, self._waiting, self._flushed = self._waiting, [], time.monotonic()
        if rows:
            write_text(self.path, "".join(rows), append=True)


class ScreenLog:
    _ROWS_PER_HEADER = 20

    def __init__(self, monitor: Monitor, stream: TextIO) -> None:
        self.monitor, self._stream = monitor, stream
        self._header: Sequence[str] = ()
        self.expect(0, 0)

    def begin(self, header: Sequence[str]) -> None:
        self._header = ["Iter", *header[1:]]

    def expect(self, first: int, last: int) -> None:
        """Start the clock for a run between these iterations."""
        self._first, self._last, self._started, self._rows = first, last, time.monotonic(), 0

    def _line(self, cells: Sequence[str], elapsed: str, left: str) -> str:
        middle = [f"{cell[:12] if cells is self._header else cell:>12}" for cell in cells[1:]]
        return "   |   ".join([f"{cells[0]:<9}", *middle, f"{elapsed:>8}", f"{left:>8}"]) + "   |"

    def write(self, row: Sequence[str]) -> None:
        if self._rows % self._ROWS_PER_HEADER == 0:
            header = self._line(self._header, "elapsed", "ETA")
            print(f"\n{header}\n{'-' * len(header)}", file=self._stream)
        self._rows += 1
        elapsed, done = time.monotonic() - self._started, int(row[0]) - self._first
        left = clock(elapsed * (self._last - int(row[0])) / done) if done else "--:--:--"
        print(self._line(row, clock(elapsed), left), file=self._stream, flush=True)

    def flush(self) -> None:
        self._stream.flush()


def combine(logs: Sequence[FileLog], path: Path, *, mixed: bool) -> None:
    """Join replicates' files. Rows are numbered from 0, and the second column is the replicate."""
    separator = logs[0].monitor.separator
    with writing(path), ExitStack() as files:
        sources = [files.enter_context(open(log.path, encoding="utf-8")) for log in logs]
        lines = [(line for line in source if not line.startswith("#")) for source in sources]
        header, *_ = [next(rows, "") for rows in lines]

        def renumbered(line: str, first: object, second: object) -> str:
            _, parted, rest = line.partition(separator)
            return f"{first}{separator}{second}{parted}{rest or chr(10)}"

        def tagged(replicate: int) -> Iterable[tuple[int, str]]:
            return ((replicate, line) for line in lines[replicate])

        runs = list(map(tagged, range(len(logs))))
        rows = filter(None, chain.from_iterable(zip_longest(*runs) if mixed else runs))
        target = files.enter_context(open(path, "w", encoding="utf-8", newline="\n"))
        target.write(renumbered(header, "Iteration", "Replicate_ID"))
        for number, (replicate, line) in enumerate(rows):
            target.write(renumbered(line, number, replicate))
