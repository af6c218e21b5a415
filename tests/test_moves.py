"""Each move must recover a distribution that NumPy can draw from directly.

Where a move has a Hastings ratio, the same test must fail without it.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import plain
import pytest
from session import Session, agreement, taxa_of

from revpy.language.registry import BUILTINS
from revpy.phylo.parsimony import FitchSets, fitch_sets, parsimony

N = 2500


class Target(NamedTuple):
    model: str
    watched: list[str]
    draw: object  # from a generator to a sample of each watched expression
    statistics: object = lambda columns: columns
    thinning: int = 100


def joint(rng):
    """x, sd and three normals."""
    sd = rng.gamma(6, 1 / 6, N)
    x = rng.normal(0.5, sd, (3, N))
    return [sd, x[0], x[2], x.std(axis=0)]


def field(local, first=1.0):
    def draw(rng):
        scale, own = (
            abs(rng.standard_cauchy(N)),
            abs(rng.standard_cauchy((3, N))) if local else np.ones((3, N)),
        )
        return [scale, own[0], *rng.normal(0, 0.5 * scale * own[[0, 2]] * [[first], [1]])]

    return Target(
        f"""x ~ dnHalfCauchy(0, 1)
        for (i in 1:3) {{
            own[i] {"~ dnHalfCauchy(0, 1)" if local else "<- 1.0"}
            d[i] ~ dnNormal(0, 0.5 * x * own[i] * ifelse(i == 1, {first}, 1))
        }}""",
        ["x", "own[1]", "d[1]", "d[3]"],
        draw,
        lambda columns: columns if local else [columns[0], *columns[2:]],
        400,
    )


def trees(ages):
    return Target(
        f"x ~ dnCoalescent(1, {taxa_of(ages)})",
        ["x"],
        lambda rng: [[plain.coalescent_tree(rng, ages) for _ in range(N)]],
        lambda columns: plain.tree_statistics(columns[0]),
        400,
    )


def events(prior, sizes):
    def draw(rng):
        counts = rng.poisson(3, N)
        times = [np.sort(rng.uniform(0, 2, count)) for count in counts]
        values = [sizes(rng, t) for t in times]
        return [counts, [v[0] for v in values], [v[-1] for v in values], [t.sum() for t in times]]

    return Target(
        f'x ~ {prior}; n := x.getRealValues("n")',
        ["x.getNumberOfEvents()", "n[1]", "n[n.size()]", 'sum(x.getRealValues("t"))'],
        draw,
        thinning=600,
    )


def tied_chain(rng):
    a = rng.gamma(2, 1, N)
    b = np.where(rng.random(N) < 0.3, a, rng.exponential(3, N))
    c = np.where(rng.random(N) < 0.6, b, rng.exponential(0.5, N))
    return [a, b, c, 1 * (a == b) + 2 * (b == c)]


def normal_with_data(rng):
    """The posterior of two normals whose sum was seen with error."""
    prior, precision = np.diag([1, 1 / 4]), np.full((2, 2), 4.0)
    covariance = np.linalg.inv(prior + precision)
    x = rng.multivariate_normal(covariance @ (prior @ [1, 0] + 4 * 3), covariance, N).T
    return [x[0], x[1], x[0] + x[1]]


GAMMA = Target("x ~ dnGamma(3, 2)", ["x"], lambda rng: [rng.gamma(3, 0.5, N)])
BETA = Target("x ~ dnBeta(1, 3)", ["x"], lambda rng: [rng.beta(1, 3, N)])
NORMAL = Target("x ~ dnNormal(1, 1)", ["x"], lambda rng: [rng.normal(1, 1, N)])
COUNT = Target("x ~ dnPoisson(2)", ["x"], lambda rng: [rng.poisson(2, N)])
COUNTS = Target(
    "x ~ dnMultinomial(simplex(1, 2, 3), 8)", ["x[1]", "x[3]"],
    lambda rng: rng.multinomial(8, [1 / 6, 2 / 6, 3 / 6], N).T[[0, 2]],
)  # fmt: skip
SIMPLEX = Target(
    "x ~ dnDirichlet([1, 2, 3, 4])",
    ["x[1]", "x[4]"],
    lambda rng: rng.dirichlet([1, 2, 3, 4], N).T[[0, 3]],
)
GAMMAS = Target(
    "x ~ dnIID(3, dnGamma(3, 2))",
    ["x[1]", "sum(x)"],
    lambda rng: [rng.gamma(3, 0.5, N), rng.gamma(9, 0.5, N)],
)
# `y` lists the same variables in another order, so a move on it must gather and scatter them.
JOINT = Target(
    ("sd ~ dnGamma(6, 6); for (i in 1:3) x[i] ~ dnNormal(0.5, sd); y := [x[3], "
        "x[1], x[2]]; z := sum(x)"),
    ["sd", "x[1]", "x[3]", "stdev(x) * sqrt(2 / 3)"], joint, thinning=300,
)  # fmt: skip
WITH_DATA = Target(
    "x[1] ~ dnNormal(1, 1); x[2] ~ dnNormal(0, 2); y ~ dnNormal(x[1] + x[2], 0.5); y.clamp(3)",
    ["x[1]", "x[2]", "x[1] + x[2]"], normal_with_data, thinning=50,
)  # fmt: skip
TIED = Target(
    """x ~ dnGamma(2, 1); b ~ dnReversibleJumpMixture(x, dnExponential(1 / 3), 0.3)
       c ~ dnReversibleJumpMixture(b, dnExponential(2), 0.6)""",
    ["x", "b", "c", "ifelse(x == b, 1, 0) + ifelse(b == c, 2, 0)"], tied_chain,
)  # fmt: skip
SAME_AGE, DATED = trees([0] * 5), trees([0, 0, 0.3, 0.6, 1])
_PARTS = 'dnPoisson(3), [dnUniform(0, 2), dnGamma(3, 2)], ["t", "n"], [0, 1]'
UNSORTED = events(f"dnMultiValueEvent({_PARTS})", lambda rng, t: rng.gamma(3, 0.5, len(t) + 1))
SORTED = events(
    f'dnAutocorrelatedEvent({_PARTS}, ["NONE", "ACLN"], ["none", "t"], [0, 1], sort="t")',
    lambda rng, t: rng.gamma(3, 0.5) * np.exp(np.cumsum([0, *rng.normal(0, np.diff([0, *t]))])),
)


@cache
def fossil_trees():
    """This simulator is checked against the density and the forward process elsewhere."""
    return Session(99)[f"r{_FOSSILIZED}".replace("(", "(1500, ", 1)]


_FOSSILIZED = (
    f"FBDP(3, lambda=1, mu=0.5, psi=0.4, rho=0.5, taxa={taxa_of([0, 0, 0, 0, 0, 0.2, 0.6])})"
)
FOSSILS = Target(
    f"x ~ dn{_FOSSILIZED}",
    ["x"],
    lambda _: [fossil_trees()],
    lambda columns: [
        *plain.tree_statistics(columns[0]),
        [(t.branch_lengths() == 0).sum() for t in columns[0]],
    ],
    600,
)
FOSSIL_TREE = (
    "mvCollapseExpandFossilBranch(x, 3), mvFNPR(x), mvNodeTimeSlideUniform(x), "
    "mvRootTimeSlideUniform(x, 3)"
)
# Two lineages that meet at rate 1 from when both exist: the older tip's age stays uniform.
LOOSE_TIP = Target(
    'x ~ dnCoalescent(1, [taxon("a"), taxon("b", min=1, max=2)]); age := tmrca(x, clade("b"))',
    ["age", "x.rootAge() - age"],
    lambda rng: [rng.uniform(1, 2, N), rng.exponential(1, N)],
)
RELAXED = Target(
    f"{SAME_AGE.model}; for (i in 1:8) r[i] ~ dnGamma(3, 2); all := sum(r) * x.rootAge()",
    ["x", "r[1]", "r[6]"],
    lambda rng: [*SAME_AGE.draw(rng), *rng.gamma(3, 0.5, (2, N))],
    lambda columns: [*plain.tree_statistics(columns[0]), *columns[1:]],
    600,
)
CARRIED = Target(
    f"{DATED.model}; rate ~ dnGamma(3, 2); size ~ dnGamma(2, 1); all := rate * size * x.rootAge()",
    ["x", "rate", "size"],
    lambda rng: [*DATED.draw(rng), rng.gamma(3, 0.5, N), rng.gamma(2, 1, N)],
    RELAXED.statistics,
    400,
)
# Data that the model does not have must not change what a guided move samples.
_FASTA = r">t0\nAAAACCG\n>t1\nAAAAGTG\n>t2\nCCCCCCG\n>t3\nCCCCGTT\n>t4\nCCAAGCT\n"
GUIDED = DATED._replace(
    model=f"""{DATED.model}; write("{_FASTA}", filename="guide.fasta")
        guide = readDiscreteCharacterData("guide.fasta")""",
    thinning=1000,
)
_AGES, _SIZES, _RATES = (
    [0, 0, 0, 0.3, 0.6],
    [1, 2, 0.5],
    [[0, 0.6, 0.2], [0.3, 0, 0], [0.5, 0.9, 0]],
)


@cache
def structured_trees():
    rng = np.random.default_rng(99)
    draws = [plain.structured_tree(rng, _AGES, [0, 0, 1, 2, 1], _SIZES, _RATES) for _ in range(N)]
    return list(zip(*draws, strict=True))[:2]


STRUCTURED = Target(
    (
        f"x ~ dnStructuredCoalescent({_SIZES}, [0.6, 0.2, 0.3, 0, 0.5, 0.9], "
        f"{taxa_of(_AGES, 'aabcb')})"
    ),
    ["x", "x.getNumberOfChanges()"],
    lambda _: structured_trees(),
    lambda columns: [*plain.tree_statistics(columns[0]), columns[1]],
    300,
)
MIXED = Target(
    (
        "x ~ dnGamma(3, 2); y ~ dnNormal(x, 0.3); p ~ dnBeta(1, 3); s ~ dnDirichlet([1, "
        "2, 3]); all := x + p + s[1]"
    ),
    ["x", "y - x", "p", "s[1]"],
    lambda rng: [rng.gamma(3, 0.5, N), rng.normal(0, 0.3, N), rng.beta(1, 3, N), rng.beta(1, 5, N)],
    thinning=200,
)
SHARES = Target(
    "x ~ dnDirichletMultinomial([1, 2, 3], 9)", ["x[1]", "x[3]"],
    lambda rng: rng.multinomial(9, rng.dirichlet([1, 2, 3], N)).T[[0, 2]],
)  # fmt: skip


def phylograms(options="", **condition):
    return Target(
        f"""x ~ dnUniformTopologyBranchLength({taxa_of([0] * 6)}, {options}
            branchLengthDistribution=dnGamma(3, 2))""",
        ["x"],
        lambda rng: [[plain.phylogram(rng, 6, **condition) for _ in range(N)]],
        lambda columns: plain.phylogram_statistics(columns[0]),
        200,
    )


UNROOTED, ROOTED = phylograms(), phylograms("rooted=TRUE,", rooted=True)
OUTGROUP = phylograms('outgroup=clade("t4", "t5"),', having=[(4, 5)])
ASSEMBLED = phylograms(having=[(1, 2, 3)])._replace(
    model=f"""x ~ dnUniformTopology({taxa_of([0] * 6)}, constraints=[clade("t0", "t4", "t5")])
        for (i in 1:9) lengths[i] ~ dnGamma(3, 2)
        psi := treeAssembly(x, lengths)""",
    watched=["psi"],
)
UNIFORM_AGES = Target(
    f"age ~ dnGamma(3, 2); x ~ dnUniformTimeTree(age, {taxa_of([0] * 5)})",
    ["x.rootAge()", 'tmrca(x, clade("t0", "t1")) / age', "x.treeLength() / age"],
    # Two of five lineages first meet in the k-th join with the chances 1, 1.5, 2.5 and 5 in 10.
    lambda rng: [
        rng.gamma(3, 0.5, N),
        np.append(np.sort(rng.random((N, 3))), np.ones((N, 1)), axis=1)[
            np.arange(N), rng.choice(4, N, p=[0.1, 0.15, 0.25, 0.5])
        ],
        2 + rng.random((N, 3)).sum(axis=1),
    ],
    thinning=400,
)


def two_modes(rng):
    return [np.where(rng.random(N) < 0.5, rng.normal(-1, 0.1, N), rng.normal(1, 0.5, N))]


# The likelihood of the datum 0 is the density of `two_modes`, so slices come in two parts.
TWO_MODES = Target(
    """x ~ dnUniform(-9, 9)
       y ~ dnExponential(dnorm(x, -1, 0.1, log=FALSE) + dnorm(x, 1, 0.5, log=FALSE)); y.clamp(0)""",
    ["x"], two_modes, thinning=20,
)  # fmt: skip


def allocated(rng):
    """The chances 0.1 to 0.4, and a datum whose likelihood is x exp(−x)."""
    a = rng.gamma(3, 0.5, 20 * N)
    category = rng.choice(4, len(a), p=[0.1, 0.2, 0.3, 0.4])
    x = np.choose(category, [a, 2 * a, 0.3, 0.3])
    kept = np.flatnonzero(rng.random(len(a)) < x * np.exp(1 - x))[:N]
    return [a[kept], x[kept], category[kept] + 1]


ALLOCATED = Target(
    """a ~ dnGamma(3, 2); x ~ dnMixture([a, 2 * a, 0.3, 0.3], simplex(1, 2, 3, 4))
       y ~ dnExponential(x); y.clamp(1)""",
    ["a", "x", "x.getAllocationIndex()"], allocated,
)  # fmt: skip
TIED_SIMPLEX = Target(
    "x ~ dnReversibleJumpMixture(simplex(1, 1, 2), dnDirichlet([1, 2, 3]), 0.3)",
    ["x[1]", "ifelse(x == simplex(1, 1, 2), 1, 0)"],
    lambda rng: [x := np.where(rng.random(N) < 0.3, 0.25, rng.beta(1, 5, N)), 1 * (x == 0.25)],
)

# A move that cannot reach every state comes with others, which weigh less.
SLIDES = "mvSlide(sd), mvSlide(x[1]), mvSlide(x[2]), mvSlide(x[3])"
DELTAS = "mvIidPrior(d[1]), mvIidPrior(d[2]), mvIidPrior(d[3])"
AGES = "mvNodeTimeSlideUniform(x), mvRootTimeScaleBactrian(x)"
TREE = f"mvNarrow(x), {AGES}"
LENGTHS = "mvBranchLengthScale(x, weight=3)"
BIRTHS = "mvMultiValueEventBirthDeath(x)"
VALUES = 'mvMultiValueEventScale(x, "n"), mvMultiValueEventSlide(x, "t")'


class Case(NamedTuple):
    target: Target
    moves: str
    symmetric: bool = False
    setup: str = ""
    slow: bool = False


def up_down(kind, *variables):
    added = "; ".join(f"joint.addVariable({v})" for v in variables)
    return f"joint = mvUpDown{kind}(weight=5); {added}"


CASES = [
    Case(GAMMA, "mvScale(x)"),
    Case(GAMMA, "mvScaleBactrian(x)"),
    Case(BETA, "mvSlide(x, delta=3, tune=FALSE)", symmetric=True),
    Case(GAMMA, "mvSlideBactrian(x)", symmetric=True),
    Case(GAMMA, "mvRandomDive(x)"),
    Case(NORMAL, "mvRandomDive(x)"),
    Case(NORMAL, "mvMirror(x), mvSlide(x, weight=0.2)", symmetric=True),
    Case(GAMMA, "mvMirrorMultiplier(x), mvSlide(x, weight=0.2)"),
    Case(BETA, "mvBetaProbability(x, delta=3, offset=0.5)"),
    Case(COUNT, "mvRandomIntegerWalk(x)", symmetric=True),
    Case(COUNT, "mvRandomGeometricWalk(x)", symmetric=True),
    Case(GAMMA, "mvIidPrior(x)"),
    Case(COUNTS, "mvIidPrior(x)"),
    Case(SIMPLEX, "mvBetaSimplex(x)"),
    Case(SIMPLEX, "mvDirichletSimplex(x)"),
    Case(SIMPLEX, "mvDirichletSimplex(x, numCats=2, offset=0.1, kappa=0.5)"),
    Case(SIMPLEX, "mvDirichletSimplex(x, numCats=4)"),
    Case(GAMMAS, "mvVectorSingleElementScale(x)"),
    Case(GAMMAS, "mvVectorSingleElementSlide(x)", symmetric=True),
    Case(GAMMAS, "mvVectorScale(x, weight=3), mvVectorSingleElementSlide(x)"),
    Case(
        JOINT,
        f"mvVectorSlide(y, weight=5), mvVectorSlide(x, elements=[1, 3]), {SLIDES}",
        symmetric=True,
    ),
    Case(JOINT, f"mvShrinkExpand(x, sd=sd, weight=5), {SLIDES}"),
    Case(JOINT, f"mvShrinkExpand(y, weight=5), {SLIDES}"),
    Case(JOINT, f"joint, {SLIDES}", setup=up_down("Scale", "y, TRUE", "sd, FALSE")),
    Case(JOINT, f"joint, {SLIDES}", True, up_down("Slide", "x[1], TRUE", "x[3], FALSE")),
    Case(WITH_DATA, "mvEllipticalSliceSamplingSimple(x, tune=FALSE)", symmetric=True),
    Case(WITH_DATA, "mvEllipticalSliceSamplingSimple([x[2], x[1]], window=1)", symmetric=True),
    Case(field(local=False), f"mvGMRFHyperpriorGibbs(x, d, 0.5), {DELTAS}"),
    Case(field(False, 0.5**0.5), f"mvGMRFHyperpriorGibbs(x, d, 0.5, order=2), {DELTAS}"),
    Case(
        field(local=True), f"mvHSRFHyperpriorsGibbs(x, own, d, 0.5, propGlobalOnly=0.3), {DELTAS}"
    ),
    Case(field(True, 0.5**0.5), f"mvHSRFHyperpriorsGibbs(x, own, d, 0.6), {DELTAS}"),
    Case(
        field(True, 0.5**0.5),
        f"mvHSRFIntervalSwap(d, own), mvHSRFHyperpriorsGibbs(x, own, d, 0.5, order=2), {DELTAS}",
        True,
    ),
    Case(
        TIED,
        "mvRJSwitch(b), mvRJSwitch(c), mvScale(x), mvScale(b, tune=FALSE), mvSlide(c, tune=FALSE)",
    ),
    Case(UNSORTED, f'{BIRTHS}, mvMultiValueEventSlide(x, "n")'),
    Case(SORTED, f"mvMultiValueEventBirthDeath(x, weight=3), {VALUES}"),
    Case(UNSORTED, f'mvMultiValueEventScale(x, "n", weight=3), {BIRTHS}'),
    Case(UNSORTED, f'mvMultiValueEventSlide(x, "t"), {BIRTHS}, {VALUES}', symmetric=True),
    Case(JOINT, f"mvNeighbourExchange(y, weight=5), {SLIDES}", symmetric=True),
    *[
        Case(FOSSILS, f"{move}(x, weight=8), {FOSSIL_TREE}")
        for move in ("mvSubtreeLeap", "mvIntervalScale", "mvEpochScale")
    ],
    *[
        Case(CARRIED, f"{move}(x, [rate], [size], weight=5), mvScale(rate), mvScale(size), {TREE}")
        for move in ("mvIntervalScale", "mvEpochScale")
    ],
    Case(RELAXED, "mvSubtreeLeap(x, weight=3), mvVectorSingleElementScale(r)"),
    Case(GUIDED, "mvSubtreeLeap(x, size=3, tune=FALSE, data=guide)"),
    Case(STRUCTURED, f"mvRetype(x, weight=3), {TREE}"),
    Case(STRUCTURED, "mvSubtreeLeap(x, size=3, tune=FALSE)"),
    Case(STRUCTURED, f"mvIntervalScale(x, weight=3), mvRetype(x), mvFNPR(x), mvNNI(x), {AGES}"),
    *[
        Case(tree, f"{move}(x), {LENGTHS}", symmetric=True, slow=tree is not quick)
        for tree in (UNROOTED, ROOTED, OUTGROUP)
        for move, quick in (("mvNNI", OUTGROUP), ("mvSPR", UNROOTED))
    ],
    Case(ASSEMBLED, "mvSPR(x), mvNNI(x), mvVectorSingleElementScale(lengths)", True, slow=True),
    Case(UNROOTED, f"{LENGTHS}, mvNNI(x)"),
    Case(UNROOTED, f"mvTreeScale(x), {LENGTHS}, mvNNI(x)", slow=True),
    Case(UNIFORM_AGES, "mvTreeScale(x, age), mvNarrow(x), mvNodeTimeSlideUniform(x)", slow=True),
    Case(DATED._replace(thinning=100), f"mvGPR(x), {AGES}", symmetric=True),
    Case(STRUCTURED, f"mvGPR(x), mvRetype(x), {AGES}", symmetric=True, slow=True),
    Case(GAMMA._replace(thinning=5), "mvSlice(x)", symmetric=True),
    Case(TWO_MODES, "mvSlice(x, window=0.3, tune=FALSE)", symmetric=True),
    Case(TWO_MODES, 'mvSlice(x, 2, tune=FALSE, search_method="stepping_out")', symmetric=True),
    Case(ALLOCATED, "mvMixtureAllocation(x), mvScale(a)", symmetric=True),
    Case(ALLOCATED, "mvMixtureAllocation(x, delta=2), mvSlice(a)", symmetric=True, slow=True),
    Case(ALLOCATED, "mvGibbsMixtureAllocation(x), mvScale(a)", symmetric=True),
    Case(TIED_SIMPLEX, "mvRJSwitch(x), mvBetaSimplex(x, tune=FALSE)", slow=True),
    Case(SIMPLEX, "mvElementSwapSimplex(x), mvBetaSimplex(x)", symmetric=True),
    Case(SHARES, "mvCountExchange(x)", symmetric=True),
    Case(
        MIXED,
        "joint",
        setup="joint = mvAVMVN(weight=5); " + "; ".join(f"joint.addVariable({v})" for v in "xsyp"),
    ),
    Case(RELAXED, f"mvRateAgeBetaShift(x, r, weight=10), mvVectorSingleElementScale(r), {TREE}"),
    Case(FOSSILS, FOSSIL_TREE),
    Case(FOSSILS, f"mvRootTimeSlideUniform(x, 3), {FOSSIL_TREE}", symmetric=True),
    *[
        Case(FOSSILS, f"{move}(x, weight=8), {FOSSIL_TREE}")
        for move in ("mvNNI", "mvSubtreeScale", "mvTreeScale")
    ],
    Case(FOSSILS, f"mvNarrow(x, weight=8), {FOSSIL_TREE}", symmetric=True),
    Case(LOOSE_TIP, "mvFossilTimeSlideUniform(x), mvRootTimeScaleBactrian(x)", symmetric=True),
    Case(
        LOOSE_TIP, 'mvFossilTipTimeUniform(x, tip="b"), mvRootTimeScaleBactrian(x)', symmetric=True
    ),
    *[
        case
        for tree in (SAME_AGE, DATED)
        for case in [
            Case(tree, f"mvNarrow(x, weight=2), {AGES}", symmetric=True),
            Case(tree, f"mvNNI(x, weight=4), {AGES}"),
            Case(tree, f"mvFNPR(x, weight=2), {AGES}", symmetric=True),
            Case(tree, f"mvNodeTimeSlideUniform(x), {TREE}", symmetric=True),
            Case(tree, f"mvSubtreeScale(x, weight=10), {TREE}"),
            Case(tree, "mvRootTimeScaleBactrian(x), mvNodeTimeSlideUniform(x), mvNarrow(x)"),
            Case(tree, f"mvNodeTimeScale(x, weight=10), {TREE}"),
            Case(tree, f"mvNodeTimeSlideBeta(x, 2, 2, tune=FALSE, weight=10), {TREE}"),
            Case(tree, "mvSubtreeLeap(x, size=5, tune=FALSE)"),
            Case(tree, f"mvIntervalScale(x, weight=3), {TREE}"),
            Case(tree, f"mvEpochScale(x, weight=5), {TREE}"),
            Case(tree, f"mvTreeScale(x, weight=3), {TREE}"),
            Case(tree, f"joint, {TREE}", setup=up_down("Scale", "x, FALSE")),
        ]
    ],
]


def fit(rev, case, **options):
    target = case.target
    rev(f"{target.model}\n{case.setup}")
    sampled = rev.sample("x", f"[{case.moves}]", target.watched, N, target.thinning, **options)
    drawn = target.draw(np.random.default_rng(99))
    return agreement(target.statistics(sampled), target.statistics(drawn))


def name_of(case):
    return (case.setup or case.moves).removeprefix("joint = ").partition("(")[0]


def marked(cases):
    return [pytest.param(case, marks=[pytest.mark.slow] * case.slow) for case in cases]


def test_every_move_has_a_case():
    declared = {forms[0].names[0] for name, forms in BUILTINS.items() if name.startswith("mv")}
    assert declared == set(map(name_of, CASES))


@pytest.mark.parametrize("case", marked(CASES), ids=name_of)
def test_move_recovers_its_target(rev, case):
    assert fit(rev, case) > 1e-3


@pytest.mark.parametrize("case", marked(case for case in CASES if not case.symmetric), ids=name_of)
def test_move_fails_without_its_hastings_ratio(rev, case):
    assert fit(rev, case, drop_hastings=True) < 1e-4


@pytest.mark.parametrize(
    "target",
    [
        BETA,
        COUNT,
        SIMPLEX,
        SHARES,
        GAMMAS,
        JOINT,
        MIXED,
        TIED,
        SORTED,
        field(local=True),
        DATED,
        FOSSILS,
        LOOSE_TIP,
        STRUCTURED,
        pytest.param(OUTGROUP, marks=pytest.mark.slow),
        ASSEMBLED,
        ALLOCATED,
    ],
    ids=lambda target: target.model[:20],
)
def test_automatic_moves_recover_each_kind_of_target(rev, target):
    rev(target.model)
    sampled = rev.sample("x", "autoMoves(_model)", target.watched, N, 2 * target.thinning)
    drawn = target.draw(np.random.default_rng(99))
    assert agreement(target.statistics(sampled), target.statistics(drawn)) > 1e-3
    assert not rev["_chain"].plan.unmoved()


def test_up_down_counts_the_root_in_its_jacobian(rev):
    """The mean root age of 5 tips is 1.6. With n − 2 ages in the Jacobian it comes to 1.3."""
    rev(f"{SAME_AGE.model}; rate ~ dnExponential(1); y := rate * x.rootAge()")
    rev(up_down("Scale", "rate, TRUE", "x, FALSE"))
    ages, rates = rev.sample(
        "x", f"[joint, mvScale(rate), {TREE}]", ["x.rootAge()", "rate"], 10000, 200
    )
    assert np.mean(ages) == pytest.approx(1.6, abs=0.04)
    assert np.mean(rates) == pytest.approx(1.0, abs=0.04)


def test_gibbs_moves_are_always_accepted_in_their_own_model(rev):
    rev(field(True, 0.5**0.5).model)
    rev.sample("x", f"[mvHSRFHyperpriorsGibbs(x, own, d, 0.5, order=2), {DELTAS}]", ["x"], 1, 1000)
    schedule = rev["_chain"].samplers[0].chain.schedule
    assert schedule.accepted[0] == schedule.tried[0] > 1000


def test_parsimony_follows_a_tree_through_its_changes(rev):
    def fitch(tree, states, node):
        if node < tree.tips:
            return states[node], 0
        (a, left), (b, right) = (fitch(tree, states, child) for child in tree.children[node])
        return np.where(a & b, a & b, a | b), left + right + (a & b == 0)

    rev(f"taxa <- {taxa_of([0] * 9)}; trees = rCoalescent(20, 1, taxa)")
    trees, data = rev["trees"], rev["rPhyloCTMC(1, trees[1], fnJC(4), nSites=150)[1]"]
    sets = FitchSets(*[array.copy() for array in fitch_sets([data], 9)])
    with np.errstate(over="ignore"):
        gaps = {fitch(t, data.states, t.root)[1].sum() - parsimony(sets, t) for t in trees}
    assert len(gaps) == 1  # the sites that are left out cost the same on every tree
