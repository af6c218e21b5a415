"""The types of a summary tree's nodes, from a sample of trees with types."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from statistics import fmean
from typing import Any

from revpy.phylo.tree import Tree

_RATES = ("birth_rate", "death_rate")


def summarise_types(summary: Tree, samples: Iterable[Tree]) -> dict[int, dict[str, Any]]:
    """Notes as TreeAnnotator names them, each from the samples that hold the node's clade. The
    samples must have their tips in the order of the summary's."""
    node_of = {clade: node for node, clade in enumerate(summary.clades())}
    types: dict[int, Counter[object]] = defaultdict(Counter)
    rates: dict[tuple[int, str], list[Any]] = defaultdict(list)
    for sample in samples:
        for own, clade in enumerate(sample.clades()):
            notes = sample.annotations.get(own, {})
            if clade in node_of and "type" in notes:
                types[node_of[clade]][notes["type"]] += 1
                for rate in filter(notes.__contains__, _RATES):
                    rates[node_of[clade], rate].append(notes[rate])
    result = {}
    for node, counts in types.items():
        names, shares = zip(
            *[(t, n / counts.total()) for t, n in counts.most_common()], strict=True
        )
        result[node] = {
            "type": names[0], "type.prob": shares[0], "type.set": names, "type.set.prob": shares,
        }  # fmt: skip
    for (node, rate), values in rates.items():
        result[node][rate] = fmean(values)
    return result
