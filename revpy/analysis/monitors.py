"""Monitors, and the columns that they make of a chain's state."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

from revpy.engine.chain import Chain
from revpy.errors import Location, RevError
from revpy.graph import printing
from revpy.graph.model import Model
from revpy.graph.nodes import Kind, Node, ancestry, is_random
from revpy.graph.types import BOOL, Layout, RevType

DENSITIES = ("Posterior", "Likelihood", "Prior")


@dataclass(frozen=True)
class Monitor:
    """Without a file it prints to the screen. Without variables it takes the model's numbers."""

    variables: tuple[Node, ...] | None
    every: int
    densities: tuple[str, ...] = DENSITIES
    file: str | None = None
    separator: str = "\t"
    append: bool = False
    version: bool = False
    stochastic_only: bool = False
    excluded: tuple[str, ...] = ()
    whole_model: bool = False
    location: Location | None = None

    def for_model(self, model: Model) -> "Monitor":
        """The monitor on the model's own nodes, in the order of their columns."""
        if self.variables is None:
            nodes = sorted(filter(self._logs, model.nodes), key=lambda node: _natural(node.name))
            return replace(
                self, variables=tuple(n for n in nodes if n not in model.ignored), whole_model=True
            )
        try:
            nodes = [model.counterpart(node) for node in dict.fromkeys(self.variables)]
        except RevError as error:
            raise RevError(error.cause, self.location) from None
        if self.file:
            nodes = sorted(map(_as_logged, nodes), key=lambda node: node.name.lower())
        return replace(self, variables=tuple(nodes))

    def _logs(self, node: Node) -> bool:
        if {node.name, node.name.partition("[")[0]}.intersection(self.excluded):
            return False
        kinds = [Kind.STOCHASTIC] if self.stochastic_only else [Kind.STOCHASTIC, Kind.DETERMINISTIC]
        numeric = node.type.innermost.is_number and node.type.innermost is not BOOL
        return (
            numeric
            and node.kind in kinds
            and bool(node.name)
            and not (node.clamped or node.owns_elements)
        )


def _as_logged(node: Node) -> Node:
    shown = node.distribution.logged(node) if node.distribution else node
    shown.name = node.name
    return shown


def _natural(name: str) -> list[Any]:
    """A key that ignores case, and puts b[2] before b[10]."""
    parts = re.split(r"(\d+)", name.lower())
    return [[int(part) if i % 2 else part for i, part in enumerate(parts)], name]


def _is_ragged(node: Node) -> bool:
    """Whether sampling can change a vector's length."""

    def vectors(child: Node) -> list[Node]:
        return [parent for parent in child.parents if parent.type.element and child.operation]

    return bool(node.type.element) and any(
        n.operation and n.operation.ragged and is_random(n) for n in ancestry([node], vectors)
    )


def _labels(name: str, value: Any, rev_type: RevType) -> Iterator[str]:
    if not rev_type.element:
        yield name
        return
    for index, element in enumerate(value, 1):
        yield from _labels(f"{name}[{index}]", element, rev_type.element)


class Columns:
    """The header and the rows of one monitor for one chain.

    A vector has a column for each element. One that changes length is spread out only where it
    ends a file's own list; anywhere else it would break the table, so it is one cell, `[a,b,c]`.
    """

    def __init__(self, monitor: Monitor, chain: Chain, digits: int) -> None:
        self._chain, self._monitor, self._digits = chain, monitor, digits
        self.header = ["Iteration", *monitor.densities]
        self._parts: list[Callable[[], Sequence[str]]] = []
        nodes = monitor.variables or ()
        for numbers, group in groupby(nodes, lambda n: n.type.is_number and n.type is not BOOL):
            if numbers:
                self._add_numbers(list(group))
            else:
                for node in group:
                    self._add(node, last=node is nodes[-1] and not monitor.whole_model)

    def _add_numbers(self, nodes: Sequence[Node]) -> None:
        state = self._chain.state
        places = state.places(nodes)
        template = "\0".join("%.0f" if node.type.whole else f"%.{self._digits}g" for node in nodes)
        self.header += [node.name or "Unnamed" for node in nodes]
        self._parts.append(lambda: (template % tuple(state.numbers[places].tolist())).split("\0"))

    def _add(self, node: Node, *, last: bool) -> None:
        read, name = self._chain.state.read, node.name or "Unnamed"
        one_cell = not last and _is_ragged(node)
        labels = [name] if one_cell else list(_labels(name, read(node), node.type)) or [name]
        self.header += labels

        def cells() -> Sequence[str]:
            fields = printing.fields(read(node), node.type, self._digits) or [""]
            if one_cell:
                return [f"[{','.join(fields)}]"]
            if not last and len(fields) != len(labels):
                cause = f"{name} has changed its length, so it needs a mnFile of its own"
                raise RevError(cause, self._monitor.location)
            is_text = node.type.layout in (Layout.OBJECT, Layout.MATRIX) or not node.type.element
            return [field.replace("\n", " ") for field in fields] if is_text else fields

        self._parts.append(cells)

    def row(self, iteration: int, densities: dict[str, str]) -> list[str]:
        cells = [str(iteration), *[densities[label] for label in self._monitor.densities]]
        for part in self._parts:
            cells += part()
        return cells
