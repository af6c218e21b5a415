"""Sampling dates, and the ages in years that they give."""

import calendar
import re
from collections.abc import Callable, Sequence
from datetime import date
from typing import Literal, NamedTuple

from revpy.errors import Location, RevError, listing
from revpy.phylo.taxa import Taxon

DateOrder = Literal["auto", "dmy", "mdy"]

LAST_YEAR = 2200  # anything later is a slip, or a spreadsheet's count of days
_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
_PART = r"(\d\d?|XX|\?\?)"
# Without a day, 2019.3 is a decimal year, and 2019_3 may be a year and a number.
_YEAR_FIRST = rf"(\d{{4}})(?:([-/]|[._](?=\w\w?[._])){_PART}(?:\2{_PART})?)"
_TIME = r"(?:[T ]([01]\d|2[0-3]):([0-5]\d)(?::[0-5]\d(?:\.\d+)?)?Z?)?"
_YEAR_LAST = r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})"
_MONTH_NAME = rf"((?:{'|'.join(month[:3] for month in _MONTHS)})[a-z]*)\.?"
_NAMED = rf"(?:(\d\d?)[- /]?)?{_MONTH_NAME}[- /]?(?:(\d\d?),? )?(\d{{4}})"
_DECIMAL = r"-?\d{3,4}[.,]\d+"
_SHAPES = (_YEAR_FIRST, _YEAR_LAST, _NAMED, _DECIMAL, r"\d{8}", r"\d{4}")


class Span(NamedTuple):
    """When a sample was taken, in decimal years. A day is the moment at which it begins."""

    first: float
    last: float


class Dating(NamedTuple):
    """How dates are read. `present` is the date of age 0, and `tell` is shown the result."""

    order: DateOrder = "auto"
    present: str = ""
    tell: Callable[[str], None] | None = None


class WrittenDate(NamedTuple):
    taxon: Taxon
    text: str
    at: Location | None = None


def date_in_name(name: str, separator: str = "", field: int = -1) -> str:
    """A field of the name, counted from 1 or back from −1. Without a `separator`, the longest date
    that ends the name after a mark."""
    if separator:
        fields = name.split(separator)
        inside = 0 < abs(field) <= len(fields)
        return fields[field - (field > 0)].strip() if inside else ""
    ending = name[-40:]
    starts = [match.start() for match in re.finditer(r"(?<![^\W_])\w", ending)]
    return next((ending[i:] for i in starts if any(_fit(s, ending[i:]) for s in _SHAPES)), "")


def dated_taxa(dates: Sequence[WrittenDate], dating: Dating) -> list[Taxon]:
    """A partial date gives a range of ages. Age 0 is the latest sample, unless it is given."""
    if undated := [one for one in dates if not one.text]:
        names = listing(one.taxon.name for one in undated)
        raise RevError(f"there is no date for {names}", undated[0].at)
    order = _order(dates) if dating.order == "auto" else dating.order
    # Among decimal years, 2019 is 2019.0 that a spreadsheet has trimmed.
    numbers = [one.text for one in dates if not _fit(r"-?\d{3,4}", one.text)]
    decimal = bool(numbers) and all(_fit(_DECIMAL, text) for text in numbers)
    spans = [_span(one.text, order, decimal, f"of {one.taxon.name}", one.at) for one in dates]
    latest = max(range(len(dates)), key=lambda i: (spans[i].first, -spans[i].last))
    present, shown = spans[latest].last, dates[latest].text
    if dating.present:
        present, shown = _span(dating.present, order, True, "present", None).last, dating.present
        if spans[latest].first > present:
            cause = f"{dates[latest].taxon.name} is dated {dates[latest].text}, after the present"
            raise RevError(f"{cause}, {shown}", dates[latest].at)
    taxa = [
        one.taxon._replace(min_age=_age(present, span.last), max_age=_age(present, span.first))
        for one, span in zip(dates, spans, strict=True)
    ]
    if dating.tell:
        oldest = max(taxa, key=lambda taxon: taxon.max_age)
        ranges = sum(span.first < span.last for span in spans)
        dating.tell(
            f"Ages are in years before {present:.4f} ({shown}), up to {oldest.max_age:.4f} "
            f"({oldest.name})." + f" Partial dates, which give ranges: {ranges}." * bool(ranges)
        )
    return taxa


def _age(present: float, year: float) -> float:
    """Rounding drops the error of a difference between numbers near 2000."""
    return max(0.0, round(present - year, 10))


def _fit(shape: str, text: str) -> re.Match[str] | None:
    return re.fullmatch(shape, text, re.IGNORECASE | re.ASCII)


def _order(dates: Sequence[WrittenDate]) -> DateOrder:
    """The order of day and month, from a date in which one of them is above 12."""
    found = [(int(m[1]), int(m[2]), one) for one in dates if (m := _fit(_YEAR_LAST, one.text))]
    for first, second, _ in found:
        if max(first, second) > 12:
            return "dmy" if first > 12 else "mdy"
    for first, second, one in found:
        if first != second:
            raise RevError(
                f"in {one.text!r}, the date of {one.taxon.name}, either the day or the month "
                'could be first; give dateOrder="dmy" or "mdy"',
                one.at,
            )
    return "auto"


def _span(text: str, order: DateOrder, decimal: bool, whose: str, at: Location | None) -> Span:
    try:
        span = _read(text, order, decimal)
        if span.first > LAST_YEAR:
            raise ValueError(f"it is after {LAST_YEAR}")
    except ValueError as error:
        raise RevError(f"the date {whose}, {text[:40]!r}, cannot be read: {error}", at) from None
    return span


def _read(text: str, order: DateOrder, decimal: bool) -> Span:
    if _fit(_DECIMAL, text) or (decimal and _fit(r"-?\d{3,4}", text)):
        year = float(text.replace(",", "."))
        return Span(year, year)
    if _fit(r"-?\d{3,4}", text):
        return Span(float(text), float(text) + 1)
    if found := _fit(_YEAR_FIRST + _TIME, text):
        month, day = (int(part) if part and part.isdigit() else None for part in found.group(3, 4))
        minutes = 60 * int(found[5] or 0) + int(found[6] or 0)
        return _calendar(int(found[1]), month, day, minutes / 1440)
    if found := _fit(r"(\d{4})(\d\d)(\d\d)", text):
        return _calendar(*map(int, found.groups()))
    if found := _fit(_YEAR_LAST, text):
        first, second = int(found[1]), int(found[2])
        if order == "auto" and first != second and max(first, second) <= 12:
            raise ValueError("either the day or the month could be first")
        month_first = order == "mdy" or (order == "auto" and second > 12)
        return _calendar(int(found[3]), *((first, second) if month_first else (second, first)))
    if (found := _fit(_NAMED, text)) and not (found[1] and found[3]):
        for number, name in enumerate(_MONTHS, 1):
            if name.startswith(found[2].lower()):
                written = found[1] or found[3]
                return _calendar(int(found[4]), number, int(written) if written else None)
    if _fit(r"\d{5}(\.\d*)?", text):
        raise ValueError("it looks like a spreadsheet's count of days; format it as 2019-03-14")
    raise ValueError("write it as 2019-03-14, 2019-03, 2019 or 2019.2")


def _calendar(year: int, month: int | None, day: int | None, time: float = 0.0) -> Span:
    """`time` is a fraction of the day."""
    if month is None:
        if day is not None:
            raise ValueError("it has a day but no month")
        return Span(float(year), year + 1.0)
    before = date(year, month, 1 if day is None else day).timetuple().tm_yday - 1 + time
    days = calendar.monthrange(year, month)[1] if day is None else 0
    length = 365 + calendar.isleap(year)
    return Span(year + before / length, year + (before + days) / length)
