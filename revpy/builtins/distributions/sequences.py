"""Characters that evolve along a tree."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from numpy.random import Generator

from revpy.builtins.distributions import distribution_family
from revpy.errors import RevError
from revpy.graph.compose import as_vector, elements_of, empty_vector, stack, vector
from revpy.graph.distribution import Distribution
from revpy.graph.nodes import Node, constant, derive, private
from revpy.graph.operation import Operation
from revpy.graph.types import (
    ALIGNMENT,
    BOOL,
    MATRIX,
    RATE_MATRIX,
    REAL,
    REAL_POS,
    RECORD,
    SIMPLEX,
    TREE,
    require_length,
)
from revpy.language.annotations import ONE, ZERO, Bool, Natural, OptionalSimplex, ProbabilityNode
from revpy.machine.buffers import total
from revpy.phylo import alignment, pruning
from revpy.phylo.alignment import Alignment, Alphabet
from revpy.phylo.pruning_cache import new_caches
from revpy.phylo.rate_matrix import eigensystems, state_count
from revpy.phylo.sequence_simulation import evolve
from revpy.phylo.site_model import site_model

_ALPHABETS = {
    "DNA": alignment.DNA,
    "RNA": alignment.RNA,
    "AA": alignment.PROTEIN,
    "Protein": alignment.PROTEIN,
}
_ROUNDS_FOR_VARIABLE_SITES = 1000


def _prune_once(*values: Any) -> float:
    from revpy.engine.chain import run_once

    return run_once(_PRUNING, REAL, (RECORD, TREE, REAL.vector, REAL.vector, REAL), values)


_PRUNING = Operation(pruning.log_likelihood, "dnPhyloCTMC", dear=True, interpret=_prune_once)
_SHARED_PRUNING = Operation(
    pruning.log_likelihood, "dnPhyloCTMC", dear=True, shared=True, interpret=_prune_once
)


@dataclass(frozen=True, eq=False)
class PhyloCTMC(Distribution):
    """An empty vector of weights stands for equal ones."""

    tree: Node
    matrices: Node
    matrix_weights: Node
    root_frequencies: Node
    branch_rates: Node
    site_rates: Node
    rate_weights: Node
    p_invariant: Node
    sites: int
    alphabet: Alphabet
    ambiguous_as_missing: bool
    only_variable: bool

    is_dear = True

    def _systems(self) -> Node:
        return derive(eigensystems, MATRIX, self.matrices)

    def require_sampleable(self, x: Node) -> None:
        raise RevError(f"{x.name} has no data: clamp it to an alignment", x.location)

    def caveat(self, value: Alignment) -> str:
        constant = value.constant_sites().sum() if self.only_variable else 0
        return (
            f'{constant} characters do not vary, and coding="variable" leaves them out'
            if constant
            else ""
        )

    def log_density(self, x: Node) -> Node:
        caches = new_caches(
            x.value.for_tips(self.tree.value.names),
            len(self.alphabet.states),
            ambiguous_as_missing=self.ambiguous_as_missing,
            only_variable=self.only_variable,
        )
        model = derive(
            site_model, REAL.vector, self._systems(), self.matrix_weights, self.site_rates,
            self.rate_weights, self.p_invariant, self.root_frequencies,
        )  # fmt: skip
        inputs = (self.tree, model, self.branch_rates, self.p_invariant)
        if len(caches) == 1:
            return derive(_PRUNING, REAL, private(caches[0], RECORD), *inputs)
        parts = [derive(_SHARED_PRUNING, REAL, private(c, RECORD), *inputs) for c in caches]
        return derive(total, REAL, vector(parts))

    def accept(self, value: Alignment) -> Alignment:
        ours, theirs = self.alphabet, value.alphabet
        if {ours.name, theirs.name} - {"DNA", "RNA"} and ours.name != theirs.name:
            raise RevError(f'the data are {theirs.name}, but {self.name} has type="{ours.name}"')
        if not value.sites:
            raise RevError("this alignment has no sites that are included")
        value.for_tips(self.tree.value.names)
        return value

    def explain(self, value: Alignment) -> str:
        return "some site cannot arise: a rate, a branch length or a frequency is 0 or not a number"

    @np.errstate(all="ignore")
    def draw(self, rng: Generator) -> Alignment:
        states = np.zeros((self.tree.value.tips, 0), dtype=np.int64)
        for _ in range(_ROUNDS_FOR_VARIABLE_SITES):
            if states.shape[1] >= self.sites:
                sets = (1 << states[:, : self.sites]).astype(np.uint32)
                return Alignment(self.tree.value.taxa, self.alphabet, sets)
            more = self._draw_sites(rng)
            states = np.hstack(
                [states, more[:, (more != more[0]).any(axis=0)] if self.only_variable else more]
            )
        raise RevError("variable sites are too rare to simulate at these rates")

    def _draw_sites(self, rng: Generator) -> Any:
        tree, p, systems, rates = (
            self.tree.value,
            self.p_invariant.value,
            self._systems().value,
            self.site_rates.value,
        )
        k = len(self.alphabet.states)

        def choose(count: int, weights: Node) -> Any:
            return rng.choice(
                count,
                self.sites,
                p=weights.value / weights.value.sum() if len(weights.value) else None,
            )

        which = choose(len(systems), self.matrix_weights)
        speed = np.where(
            rng.random(self.sites) < p, 0.0, rates[choose(len(rates), self.rate_weights)] / (1 - p)
        )
        distances = tree.branch_lengths() * np.resize(self.branch_rates.value, tree.root)
        states = np.zeros((tree.tips, self.sites), dtype=np.int64)
        for index, rate in sorted(set(zip(which.tolist(), speed.tolist(), strict=True))):
            sites = (which == index) & (speed == rate)
            root = (
                self.root_frequencies.value
                if len(self.root_frequencies.value)
                else systems[index, k : 2 * k]
            )
            states[:, sites] = evolve(
                rng, tree, distances * rate, systems[index], root, int(sites.sum())
            )
        return states


@distribution_family("dnPhyloCTMC")
def phylo_ctmc(
    tree: Annotated[Node, TREE],
    Q: Annotated[Node, RATE_MATRIX, RATE_MATRIX.vector],
    rootFrequencies: OptionalSimplex = None,
    branchRates: Annotated[Node, REAL_POS, REAL_POS.vector] = ONE,
    siteMatrices: Annotated[Node | None, SIMPLEX, BOOL] = None,
    siteRates: Annotated[Node | None, REAL_POS.vector] = None,
    siteRatesProbs: OptionalSimplex = None,
    pInv: ProbabilityNode = ZERO,
    nSites: Natural = 0,
    type: Literal["DNA", "RNA", "AA", "Protein", "Standard", "Binary", "Restriction"] = "DNA",
    treatAmbiguousAsGap: Bool = False,
    coding: Literal["all", "variable"] = "all",
) -> Distribution:
    """Sites that evolve independently along a tree, by a continuous-time Markov chain.

    A site is invariant with probability `pInv`. Otherwise it takes one of `siteRates`, and a branch
    has time × branch rate × site rate/(1 − pInv) expected changes. `branchRates` is one rate, or
    one for each branch. With `siteMatrices` as weights, or TRUE for equal ones, each site takes one
    matrix of a vector `Q`. Use coding="variable" where constant characters were left out.

    Sequences are matched to tips by name. A draw has `nSites` sites.

    Example:
        tree <- readTrees(text="((a:1,b:1):2,c:3);")[1]
        rates := fnDiscretizeGamma(0.5, 0.5, 4)
        seq ~ dnPhyloCTMC(tree=tree, Q=fnJC(4), siteRates=rates, branchRates=0.1, nSites=20)
    """
    mixed = siteMatrices is not None and (siteMatrices.type is not BOOL or siteMatrices.value)
    if bool(Q.type.element) != mixed:
        raise RevError("a vector of matrices Q and their weights siteMatrices go together")
    weights = siteMatrices if siteMatrices and siteMatrices.type is not BOOL else None
    matrices = elements_of(Q) if Q.type.element else [Q]
    k, branches = state_count(stack(matrices).value.shape[1]), tree.value.branches
    site_rates = siteRates or constant([1.0], REAL_POS.vector)
    for label, node, length in [
        ("rootFrequencies", rootFrequencies, k),
        ("siteMatrices", weights, len(matrices)),
        ("siteRatesProbs", siteRatesProbs, len(site_rates.value)),
        ("branchRates", branchRates if branchRates.type.element else None, branches),
    ]:
        if node and len(node.value) != length:
            raise RevError(f"{label} needs {length} elements here, not {len(node.value)}")
    if not len(site_rates.value):
        raise RevError("siteRates is empty")
    require_length(nSites * tree.value.tips)
    alphabet = _ALPHABETS.get(type) or Alphabet("Standard", alignment.STANDARD_SYMBOLS[:k])
    if len(alphabet.states) != k:
        raise RevError(f'type="{type}" has {len(alphabet.states)} states, but Q has {k}')
    return PhyloCTMC(
        tree,
        stack(matrices),
        weights or empty_vector(),
        rootFrequencies or empty_vector(),
        as_vector(branchRates),
        site_rates,
        siteRatesProbs or empty_vector(),
        pInv,
        nSites,
        alphabet,
        treatAmbiguousAsGap,
        coding == "variable",
        name="dnPhyloCTMC",
        type=ALIGNMENT,
    )
