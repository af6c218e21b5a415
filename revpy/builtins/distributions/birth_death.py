"""Birth-death priors on time trees: the names and arguments of `birth_death_process`."""

from typing import Annotated, Literal

import numpy as np

from revpy.builtins.distributions import distribution_family
from revpy.builtins.distributions.birth_death_process import (
    BirthDeath,
    Condition,
    Sampling,
    Skyline,
)
from revpy.builtins.distributions.branching import Age, OptionalTaxa, starting_age
from revpy.builtins.distributions.trees import OptionalTree, constrain, unconstrained
from revpy.builtins.functions.vectors import reverse
from revpy.errors import RevError, listing
from revpy.graph.compose import as_vector, empty_vector
from revpy.graph.distribution import Distribution, distribution_of
from revpy.graph.nodes import Node, constant, derive, is_random
from revpy.graph.types import NULL, PROBABILITY, REAL, REAL_POS, TIME_TREE
from revpy.language.annotations import (
    ONE,
    ZERO,
    Labels,
    ProbabilityNode,
    RealPosNode,
    Taxa,
    Variable,
)
from revpy.language.registry import Call, builtin
from revpy.phylo import timeline as timelines
from revpy.phylo.taxa import Taxon
from revpy.phylo.tree import Tree

Rates = Annotated[Node, REAL_POS, REAL_POS.vector]
OptionalRates = Annotated[Node | None, REAL_POS, REAL_POS.vector]
Chances = Annotated[Node, PROBABILITY, PROBABILITY.vector]
OptionalChances = Annotated[Node | None, PROBABILITY, PROBABILITY.vector]
Timeline = Annotated[Node | None, REAL_POS.vector]
Strategy = Literal["uniform", "diversified"]

_CONDITIONS = {
    "time": Condition.TIME,
    "sampling": Condition.SAMPLING,
    "survival": Condition.SURVIVAL,
    "nTaxa": Condition.TAXA,
}


def _skyline(
    label: str,
    values: Node,
    own: Node | None,
    shared: Node | None = None,
    *,
    start: Node | None = None,
    at_present: bool = True,
) -> Skyline:
    """A parameter on its own timeline, or else on the shared one, or else on equal parts up to
    `start`. One that is not `at_present` has a value for each time, not for each interval."""
    count = len(values.value) if values.type.element else 1
    times = own or (shared if values.type.element and (count > 1 or not at_present) else None)
    if not times and start and count > 1:
        times = derive(timelines.equal_parts, REAL_POS.vector, start, constant(count))
    times, values = times or empty_vector(), as_vector(values)
    steps = np.diff(times.value)
    if not start and len(steps) and (steps < 0).all() and not is_random(times):
        # RevBayes also takes a timeline, and its values, from the past to the present.
        times, values = (derive(reverse, REAL.vector, node) for node in (times, values))
    elif (steps < 0).any() and not is_random(times):
        raise RevError(f"the timeline of {label} must rise, from the present into the past")
    if count != len(times.value) + at_present:
        raise RevError(
            f"{label} has {count} values, so its timeline needs {count - at_present} "
            f"ages, not {len(times.value)}"
        )
    return Skyline(label, values, times)


def _with_fossils(strategy: str, rho: Skyline) -> Sampling:
    if strategy == "diversified" and len(rho.values.value) > 1:
        raise RevError(
            "diversified sampling takes one rho: the fraction of the living that is sampled"
        )
    return Sampling.ABOVE_CUT if strategy == "diversified" else Sampling.UNIFORM


def _finish(process: BirthDeath, shared: Node | None, initial: Tree | None) -> Distribution:
    if shared and len(shared.value) and not any(len(s.times.value) for s in process.skylines()):
        raise RevError("timeline is given, but every rate is a single number")
    return constrain(process, (), initial) if initial else process


_PARAMETERISATIONS = (("R", "delta", "s"), ("lambda_", "mu", "psi"), ("d", "v", "s"))


@distribution_family("dnBDSky")
def birth_death_skyline(
    call: Call,
    originAge: Age = None,
    R: OptionalRates = None,
    delta: OptionalRates = None,
    s: Chances = ZERO,
    *,
    rootAge: Age = None,
    lambda_: OptionalRates = None,
    mu: OptionalRates = None,
    psi: Rates = ZERO,
    d: OptionalRates = None,
    v: OptionalChances = None,
    rho: Chances = ZERO,
    r: Chances = ONE,
    timeline: Timeline = None,
    RTimeline: Timeline = None,
    deltaTimeline: Timeline = None,
    sTimeline: Timeline = None,
    lambdaTimeline: Timeline = None,
    muTimeline: Timeline = None,
    psiTimeline: Timeline = None,
    dTimeline: Timeline = None,
    vTimeline: Timeline = None,
    rTimeline: Timeline = None,
    rhoTimeline: Timeline = None,
    condition: Literal["time", "sampling", "survival"] = "sampling",
    samplingStrategy: Strategy = "uniform",
    taxa: OptionalTaxa = None,
    initialTree: OptionalTree = None,
) -> Distribution:
    """The birth-death skyline (Stadler et al. 2013), as a density of labelled trees. RevBayes does
    not have it. It starts from one lineage at `originAge`, or from the split at `rootAge`.

    Lineages give birth at rate λ, die at rate μ and are sampled at rate ψ. A sample is removed with
    probability r; otherwise it can be an ancestor of later ones. Give one of three sets:

    - `R`, `delta` and `s`: the reproductive number λ/δ, the rate of becoming uninfectious
      δ = μ + rψ, and the sampling proportion ψ/(μ + ψ).
    - `lambda`, `mu` and `psi`.
    - `d`, `v` and `s`: diversification λ − δ and turnover δ/λ. Here r is 0 unless given.

    Each is a number or a vector, **most recent first**: the reverse of BEAST's order. A timeline is
    the rising ages at which a vector changes. One without its own uses `timeline`, or else cuts the
    span from 0 to the start into equal parts. `rho[1]` is the chance of being sampled at age 0, and
    the rest act at the ages of `rhoTimeline`.

    `condition` is nothing ("time"), at least one sample ("sampling"), or at least one at age 0
    ("survival"; as in BEAST, its chance is taken with ψ = 0). With "diversified" sampling (Zhang et
    al. 2016), rho is the fraction of the living that was picked to span the oldest splits.

    With `taxa`, a draw is a tree of those samples. Without, the process runs forward until it gives
    a tree of two samples or more.

    Example:
        taxa <- [taxon("a"), taxon("b", age=0.4), taxon("c", age=1.1)]
        psi ~ dnBDSky(originAge=3, R=[0.8, 2.5], delta=1, s=0.2, taxa=taxa)
        outbreak <- rBDSky(originAge=4, R=2, delta=1, s=0.3)[1]
    """
    named = call.given & {name for names in _PARAMETERISATIONS for name in names}
    names = next((n for n in _PARAMETERISATIONS if set(n[:2]) <= named <= set(n)), None)
    if not names:
        raise RevError(
            "dnBDSky needs R and delta (and s), or lambda and mu (and psi), or d and v (and s)"
        )
    start, from_root = starting_age(originAge, rootAge)
    nodes = call.arguments | ({"r": ZERO} if d and "r" not in call.given else {})
    labels = {name: name.rstrip("_") for name in (*names, "r", "rho")}
    if stray := [n for n in call.given if n.endswith("Timeline") and n[:-8] not in labels.values()]:
        raise RevError(f"{stray[0]} is given, but {stray[0][:-8]} is not among the rates")

    def skyline(name: str) -> Skyline:
        own = nodes[f"{labels[name]}Timeline"]
        return _skyline(
            labels[name], nodes[name], None if own.type is NULL else own, timeline, start=start
        )

    if samplingStrategy == "diversified" and not taxa:
        raise RevError("diversified sampling needs taxa")
    process = BirthDeath(
        taxa or (),
        start,
        from_root,
        (skyline(names[0]), skyline(names[1]), skyline(names[2])),
        skyline("r"),
        skyline("rho"),
        _CONDITIONS[condition],
        sampling=_with_fossils(samplingStrategy, skyline("rho")),
        as_in_beast=True,
        name="dnBDSky",
        type=TIME_TREE,
    )
    return _finish(process, timeline, initialTree)


@distribution_family("dnBDSTP", "dnBirthDeathSamplingTreatment")
def sampling_and_treatment(
    call: Call,
    originAge: Age = None,
    *,
    lambda_: Rates,
    mu: Rates,
    phi: Annotated[Rates, Labels("psi")],
    r: Chances,
    Phi: Annotated[Chances, Labels("rho")],
    Mu: OptionalChances = None,
    R: Annotated[Node | None, PROBABILITY.vector] = None,
    timeline: Timeline = None,
    lambdaTimeline: Timeline = None,
    muTimeline: Timeline = None,
    phiTimeline: Annotated[Timeline, Labels("psiTimeline")] = None,
    rTimeline: Timeline = None,
    PhiTimeline: Annotated[Timeline, Labels("rhoTimeline")] = None,
    MuTimeline: Timeline = None,
    condition: Literal["time", "survival", "sampling"] = "time",
    taxa: Taxa,
    initialTree: OptionalTree = None,
    samplingStrategy: Strategy = "uniform",
    rootAge: Age = None,
) -> Distribution:
    """The birth-death process with sampling and treatment (Magee and Höhna 2021): `dnBDSky` under
    RevBayes' names, with mass extinctions.

    `phi` is the sampling rate ψ. `Phi` is the chance of being sampled at age 0 and, as a vector, at
    each age of its timeline too; `R` is the chance of removal at those earlier events. `Mu` is the
    chance of dying at each age of its timeline. A vector needs a timeline, its own or the shared
    one.

    Example:
        taxa <- [taxon("a"), taxon("b"), taxon("c", age=1.1)]
        psi ~ dnBDSTP(originAge=3, lambda=[1, 2], mu=0.5, phi=0.3, r=0.5, Phi=0.8, timeline=[1],
                      taxa=taxa)
    """
    rho = _skyline("Phi", Phi, PhiTimeline, timeline)
    rates = (
        _skyline("lambda", lambda_, lambdaTimeline, timeline),
        _skyline("mu", mu, muTimeline, timeline),
        _skyline("phi", phi, phiTimeline, timeline),
    )
    if MuTimeline and not Mu:
        raise RevError("MuTimeline is given without Mu")
    process = BirthDeath(
        taxa,
        *starting_age(originAge, rootAge),
        rates,
        _skyline("r", r, rTimeline, timeline),
        rho,
        _CONDITIONS[condition],
        _skyline("Mu", Mu, MuTimeline, timeline, at_present=False) if Mu else None,
        _skyline("R", R, rho.times, at_present=False) if R else None,
        _with_fossils(samplingStrategy, rho),
        root_is_given=True,
        name=call.name,
        type=TIME_TREE,
    )
    return _finish(process, timeline, initialTree)


@distribution_family("dnFBDP", "dnFossilizedBirthDeath")
def fossilized(
    call: Call,
    originAge: Age = None,
    *,
    lambda_: Rates,
    mu: Rates,
    phi: Annotated[Rates, Labels("psi")],
    Phi: Annotated[Chances, Labels("rho")],
    Mu: OptionalChances = None,
    timeline: Timeline = None,
    lambdaTimeline: Timeline = None,
    muTimeline: Timeline = None,
    phiTimeline: Annotated[Timeline, Labels("psiTimeline")] = None,
    PhiTimeline: Annotated[Timeline, Labels("rhoTimeline")] = None,
    MuTimeline: Timeline = None,
    condition: Literal["time", "survival", "sampling"] = "time",
    taxa: Taxa,
    initialTree: OptionalTree = None,
    samplingStrategy: Strategy = "uniform",
    rootAge: Age = None,
) -> Distribution:
    """The fossilized birth-death process (Heath et al. 2014): `dnBDSTP` with r = 0, so that a
    fossil can be an ancestor. A fossil starts at the young end of its range of ages.

    With "diversified" sampling (Zhang et al. 2016), rho is the fraction of living species that is
    in the tree. The others arose below 0.95 times the youngest split, fossil or change of rate.

    Example:
        taxa <- [taxon("a"), taxon("b"), taxon("fossil", min=1, max=1.5)]
        psi ~ dnFBDP(originAge=3, lambda=1, mu=0.5, psi=0.3, rho=1, taxa=taxa)
    """
    return sampling_and_treatment(
        call, originAge, lambda_=lambda_, mu=mu, phi=phi, r=ZERO, Phi=Phi, Mu=Mu, timeline=timeline,
        lambdaTimeline=lambdaTimeline, muTimeline=muTimeline, phiTimeline=phiTimeline,
        PhiTimeline=PhiTimeline, MuTimeline=MuTimeline, condition=condition, taxa=taxa,
        initialTree=initialTree, samplingStrategy=samplingStrategy, rootAge=rootAge,
    )  # fmt: skip


@distribution_family("dnEpisodicBirthDeath", "dnEBDP")
def episodic(
    call: Call,
    lambdaRates: Rates,
    lambdaTimes: Timeline = None,
    *,
    muRates: Rates,
    muTimes: Timeline = None,
    rho: ProbabilityNode = ONE,
    rootAge: RealPosNode,
    samplingStrategy: Strategy = "uniform",
    condition: Literal["time", "survival", "nTaxa"] = "time",
    taxa: Taxa,
    initialTree: OptionalTree = None,
) -> Distribution:
    """`dnBDP` with rates that change at given ages (Stadler 2011; Höhna 2015), the most recent
    first.

    Example:
        psi ~ dnEpisodicBirthDeath(lambdaRates=[1, 2], lambdaTimes=[1], muRates=0.5, rootAge=3,
                                   taxa=[taxon("a"), taxon("b"), taxon("c")])
    """
    rates = (
        _skyline("lambda", lambdaRates, lambdaTimes),
        _skyline("mu", muRates, muTimes),
        Skyline.steady("psi", 0.0),
    )
    sampling = Sampling.OLDEST_SPLITS if samplingStrategy == "diversified" else Sampling.UNIFORM
    # Taxa that come from a tree have its rounding: four decimals, or six digits in all.
    rounding = max(1e-4 * min(rootAge.value, 1.0), 1e-5 * rootAge.value)
    if dated := [taxon.name for taxon in taxa if taxon.age > rounding]:
        raise RevError(
            f"{call.name} is for living taxa, unlike {listing(dated)}; dnFBDP and "
            "dnBDSky take older ones"
        )
    process = BirthDeath(
        tuple(Taxon(taxon.name) for taxon in taxa),
        rootAge,
        True,
        rates,
        Skyline.steady("r", 1.0),
        _skyline("rho", rho, None),
        _CONDITIONS[condition],
        sampling=sampling,
        root_is_given=True,
        name=call.name,
        type=TIME_TREE,
    )
    return _finish(process, None, initialTree)


@distribution_family("dnBDP", "dnBirthDeath")
def constant_rates(
    call: Call,
    lambda_: RealPosNode,
    mu: RealPosNode = ZERO,
    rho: ProbabilityNode = ONE,
    *,
    rootAge: RealPosNode,
    samplingStrategy: Strategy = "uniform",
    condition: Literal["time", "survival", "nTaxa"] = "time",
    taxa: Taxa,
    initialTree: OptionalTree = None,
) -> Distribution:
    """The birth-death process of living taxa, from the split at `rootAge`; with mu = 0, Yule's.

    A fraction rho of the species is sampled: at random, or "diversified" so as to span the oldest
    splits (Höhna et al. 2011). `condition` is nothing ("time"), that both sides of the root have
    samples ("survival"), or the number of samples ("nTaxa"). If `rootAge` is a variable, the root
    moves with it.

    Example:
        psi ~ dnBDP(lambda=1, mu=0.5, rho=0.8, rootAge=3, taxa=[taxon("a"), taxon("b"), taxon("c")])
    """
    return episodic(
        call, lambda_, muRates=mu, rho=rho, rootAge=rootAge, samplingStrategy=samplingStrategy,
        condition=condition, taxa=taxa, initialTree=initialTree,
    )  # fmt: skip


@builtin(".getSamplingChances")
def sampling_chances(tree: Annotated[Node, TIME_TREE, Variable()]) -> Node:
    """Under a tree's birth-death prior, the chance that a lineage leaves a sample, from just after
    each of the times of `.getIntervalAges()`. The tree's lineages at such a time, divided by this
    chance, estimate all that were then alive. RevBayes does not have it.

    Example:
        psi ~ dnBDSky(3, R=[2, 1.5], delta=1, rho=0.1, taxa=[taxon("a"), taxon("b")])
        chances := psi.getSamplingChances()
    """
    prior = unconstrained(distribution_of(tree))
    if not isinstance(prior, BirthDeath):
        raise RevError(f"{prior.name} is not a birth-death prior")
    return prior.sampling_chances(tree)
