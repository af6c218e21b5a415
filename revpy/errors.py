"""Errors that a user can cause, and the places in their files where these arise."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import NamedTuple


class Location(NamedTuple):
    """A place in a script or a data file. Lines and columns count from 1; 0 is unknown."""

    file: str
    line: int = 0
    column: int = 0
    text: str = ""

    def __str__(self) -> str:
        return f"{self.file}:{self.line}" if self.line else self.file

    def excerpt(self, width: int = 100) -> list[str]:
        """The line, or a window on a long one, with a caret under the column."""
        if not self.text.strip():
            return []
        start = max(0, self.column - width // 2) if len(self.text) > width else 0
        shown = self.text[start : start + width].replace("\t", " ").rstrip()
        caret = [" " * (self.column - 1 - start) + "^"] if self.column else []
        return [shown, *caret]


class RevError(Exception):
    """Bad input. Its text is all that the user sees, so it names the cause."""

    def __init__(self, cause: str, location: Location | None = None) -> None:
        super().__init__(cause)
        self.cause = cause
        self.location = location
        self.callers: list[Location] = []

    def called_from(self, location: Location) -> "RevError":
        """Record a statement that was running. The first one is the place of the error."""
        if self.location is None:
            self.location = location
        elif location[:2] not in [known[:2] for known in (self.location, *self.callers)]:
            self.callers.append(location)
        return self

    def __str__(self) -> str:
        if self.location is None:
            return f"Error: {self.cause}"
        lines = [f"{self.location}: error: {self.cause}"]
        lines += [f"    {line}" for line in self.location.excerpt()]
        lines += [f"  called from {place}: {place.text.strip()[:100]}" for place in self.callers]
        return "\n".join(lines)


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message, with the known names nearest to a misspelt one."""
    spellings: dict[str, str] = {}
    for other in known:
        spellings.setdefault(other.lower(), other)
    near = get_close_matches(name.lower(), spellings, n=3, cutoff=0.7)
    return f"; did you mean {' or '.join(spellings[n] for n in near)}?" if near else ""


def listing(names: Iterable[str], most: int = 8, separator: str = ", ") -> str:
    """Names for a message, cut short where there are many."""
    every = list(names)
    rest = f" and {len(every) - most} more" if len(every) > most else ""
    return separator.join(every[:most]) + rest
