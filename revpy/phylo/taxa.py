"""Sampled individuals."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from revpy.errors import RevError, listing, suggestion


class Taxon(NamedTuple):
    """A tip's name, and the range in which its age lies: a single point for most samples."""

    name: str
    min_age: float = 0.0
    max_age: float = 0.0

    @property
    def age(self) -> float:
        return self.min_age


def names_of(taxa: Iterable[Taxon]) -> list[str]:
    return [taxon.name for taxon in taxa]


def require_distinct(names: Iterable[str], where: str) -> None:
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise RevError(f"{where} has these names more than once: {listing(repeated)}")


def match_names(
    wanted: Sequence[str], given: Sequence[str], wanted_in: str, given_in: str
) -> list[int]:
    """The place in `given` of each wanted name. Both must hold the same names."""
    place = {name: index for index, name in enumerate(given)}
    missing = [name for name in wanted if name not in place]
    extra = sorted(place.keys() - set(wanted))
    if missing or extra:
        sides = [(missing, wanted_in), (extra, given_in)]
        faults = "; ".join(f"only in {where}: {listing(names)}" for names, where in sides if names)
        near = suggestion(missing[0], extra) if missing else ""
        hint = f". For {missing[0]},{near[1:]}" if near else ""
        raise RevError(f"the taxa of {wanted_in} and {given_in} differ ({faults}){hint}")
    return [place[name] for name in wanted]
