"""One row for each distribution buys its density, its draws and its p and q forms."""

import numpy as np
import pytest
from scipy import special, stats

from revpy.builtins.distributions import Parametric
from revpy.engine.chain import Chain
from revpy.engine.program import Program
from revpy.graph.distribution import stochastic
from revpy.language.registry import BUILTINS

NUMBERS = {
    "dnNormal(1, 2)": stats.norm(1, 2),
    "dnNormal(1, 2, min=0, max=4)": stats.truncnorm(-0.5, 1.5, 1, 2),
    "dnNormal(0, 1, min=40)": stats.truncnorm(40, np.inf),
    "dnNormal(0, 1, max=-3)": stats.truncnorm(-np.inf, -3),
    "dnHalfNormal(1, 2)": stats.halfnorm(1, 2),
    "dnLognormal(1, 0.5, offset=2)": stats.lognorm(0.5, 2, np.e),
    "dnExponential(4, offset=1)": stats.expon(1, 0.25),
    "dnGamma(0.3, 4)": stats.gamma(0.3, scale=0.25),
    "dnInverseGamma(3, 2)": stats.invgamma(3, scale=0.5),
    "dnChisq(3)": stats.chi2(3),
    "dnBeta(0.5, 3)": stats.beta(0.5, 3),
    "dnUniform(-1, 3)": stats.uniform(-1, 4),
    "dnLoguniform(0.01, 100)": stats.loguniform(0.01, 100),
    "dnCauchy(1, 3)": stats.cauchy(1, 3),
    "dnHalfCauchy(1, 3)": stats.halfcauchy(1, 3),
    "dnLaplace(1, 3)": stats.laplace(1, 3),
    "dnStudentT(4)": stats.t(4),
    "dnPoisson(3.5)": stats.poisson(3.5),
    "dnPoisson(40)": stats.poisson(40),
    "dnBinomial(0.3, 200)": stats.binom(200, 0.3),
    "dnBernoulli(0.3)": stats.bernoulli(0.3),
    "dnGeometric(0.2)": stats.nbinom(1, 0.2),
    "dnCategorical(simplex(1, 2, 5))": stats.rv_discrete(values=([1, 2, 3], [1 / 8, 2 / 8, 5 / 8])),
    "dnUniformInteger(-2, 3)": stats.randint(-2, 4),
}
# Those with tests of their own, here or in the file of their family.
OTHERS = (
    "Dirichlet Multinomial IID ReversibleJumpMixture EmpiricalSample MultiValueEvent "
    "AutocorrelatedEvent Coalescent CoalescentSkyline CoalescentDemography PhyloCTMC "
    "DirichletMultinomial BDSky BDSTP FBDP BDP EpisodicBirthDeath ConstrainedTopology "
    "Mixture UniformTopology UniformTopologyBranchLength UniformTimeTree "
    "StructuredCoalescent Mascot BDMM MSBD CDBDP"
)


def test_every_distribution_is_tested():
    declared = {
        forms[0].names[0] for name, forms in BUILTINS.items() if name[:2] == "dn" and forms[0].doc
    }
    assert declared == {text.partition("(")[0] for text in NUMBERS} | {
        f"dn{n}" for n in OTHERS.split()
    }


def ln_density(law, x):
    return law.logpmf(x) if hasattr(law, "logpmf") else law.logpdf(x)


@pytest.mark.parametrize("text", NUMBERS)
def test_density_in_the_interpreter_and_in_a_chain(rev, text):
    law, distribution = NUMBERS[text], rev[text]
    x = stochastic(distribution, law.ppf(0.5))
    chain = Chain(Program([x]), np.random.default_rng(1))
    for value in law.ppf([0.001, 0.2, 0.5, 0.9, 0.999]):
        expected = pytest.approx(ln_density(law, value), rel=1e-9)
        assert rev[f"d{text[2:]}".replace("(", f"({value:.17g}, ", 1)] == expected
        assert chain.load({x: value})
        assert chain.log_prior == expected
    for outside in filter(np.isfinite, np.add(law.support(), [-1, 1])):
        assert not chain.load({x: outside})


@pytest.mark.parametrize("text", NUMBERS)
def test_draws_follow_the_density(rev, text):
    law, draws = NUMBERS[text], rev[f"r{text[2:]}".replace("(", "(3000, ", 1)]
    # A count is spread evenly over its own step of the distribution function.
    step = law.pmf(draws) * np.random.default_rng(99).random(3000) if hasattr(law, "pmf") else 0
    assert stats.kstest(law.cdf(draws) - step, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("text", [text for text in NUMBERS if "Categorical" not in text])
def test_cumulative_and_quantile_forms(rev, text):
    law = NUMBERS[text]
    point = rev[f"q{text[2:]}".replace("(", "(0.75, ", 1)]
    assert point == pytest.approx(law.ppf(0.75))
    assert rev[f"p{text[2:]}".replace("(", f"({point!r}, ", 1)] == pytest.approx(law.cdf(point))
    assert isinstance(rev[text], Parametric)


def test_density_form_gives_the_log_unless_told(rev):
    assert rev["dexp(1, 2, log=FALSE)"] == pytest.approx(2 * np.exp(-2))
    assert rev["dexp(-1, 2)"] == -np.inf


def test_dirichlet(rev):
    assert rev["dDirichlet(simplex(3, 1, 4), [4, 0.5, 2])"] == pytest.approx(
        stats.dirichlet([4, 0.5, 2]).logpdf([3 / 8, 1 / 8, 4 / 8])
    )
    draws = np.array(rev["rDirichlet(2000, [4, 0.5, 2])"])
    assert stats.kstest(draws[:, 1], stats.beta(0.5, 6).cdf).pvalue > 1e-3


def test_multinomial(rev):
    law = stats.multinomial(90, [0.25, 0.5, 0.25])
    assert rev["dMultinomial([20, 40, 30], simplex(1, 2, 1), 90)"] == pytest.approx(
        law.logpmf([20, 40, 30])
    )
    assert rev["dMultinomial([20, 40, 31], simplex(1, 2, 1), 90)"] == -np.inf
    draws = np.array(rev["rMultinomial(3000, simplex(1, 2, 1), 90)"])
    assert np.cov(draws.T) == pytest.approx(law.cov(), rel=0.15)


def test_dirichlet_multinomial(rev):
    law = stats.dirichlet_multinomial([1, 2, 0.5], 9)
    assert rev["dDirichletMultinomial([2, 6, 1], [1, 2, 0.5], 9)"] == pytest.approx(
        law.logpmf([2, 6, 1])
    )
    draws = np.array(rev["rDirichletMultinomial(3000, [1, 2, 0.5], 9)"])
    assert np.cov(draws.T) == pytest.approx(law.cov(), rel=0.15, abs=0.1)


def test_arithmetic_shifts_and_scales_a_distribution(rev):
    rev("age <- 5; x ~ age - 2 * dnExponential(3) / 4 + 1; x.clamp(4.5)")
    assert rev["x.lnProbability()"] == pytest.approx(stats.expon(scale=1 / 6).logpdf(1.5))
    rev("y ~ age - dnExponential(3)")
    (sampled,) = rev.sample("y", "[mvIidPrior(y)]", ["age - y"], 1000, 1)
    assert stats.kstest(sampled, stats.expon(scale=1 / 3).cdf).pvalue > 1e-3


def test_independent_values(rev):
    assert rev["dIID([1, 2.5], 2, dnGamma(2, 3))"] == pytest.approx(
        stats.gamma(2, scale=1 / 3).logpdf([1, 2.5]).sum()
    )


def test_jump_mixture(rev):
    rev(
        "d = dnReversibleJumpMixture(1.0, dnExponential(2), 0.3); x ~ d; y ~ d; "
        "x.clamp(1); y.clamp(2)"
    )
    assert rev["x.probability()"] == pytest.approx(0.3)
    assert rev["y.probability()"] == pytest.approx(0.7 * 2 * np.exp(-4))
    assert np.mean(rev["rRJMixture(2000, 1.0, dnExponential(2), 0.3)"] == 1) == pytest.approx(
        0.3, abs=0.03
    )


def test_empirical_sample_is_the_mean_density(rev):
    rev("x ~ dnEmpiricalSample(dnNormal(0, 1)); x.clamp([0.5, -2, 40])")
    expected = special.logsumexp(stats.norm.logpdf([0.5, -2, 40])) - np.log(3)
    assert rev["x.lnProbability()"] == pytest.approx(expected)


def test_multi_value_event(rev):
    rev('e ~ dnMultiValueEvent(dnPoisson(4), [dnGamma(2, 1), dnUniform(0, 5)], ["n", "t"], [1, 0])')
    sizes, count = rev['e.getRealPosValues("n")'], rev["e.getNumberOfEvents()"]
    assert len(sizes) == len(rev['e.getRealValues("t")']) + 1 == count + 1
    expected = (
        stats.poisson(4).logpmf(count) + stats.gamma(2).logpdf(sizes).sum() - count * np.log(5)
    )
    assert rev["e.lnProbability()"] == pytest.approx(expected)


@pytest.mark.parametrize("link", ["ACN", "ACLN"])
def test_autocorrelated_event(rev, link):
    rev(f"""e ~ dnAutocorrelatedEvent(dnPoisson(6), [dnUniform(0, 5), dnGamma(2, 1)], ["t", "n"],
            [0, 1],
                                      ["NONE", "{link}"], ["none", "t"], [0, 0.3], sort="t")""")
    times, sizes = rev['e.getRealValues("t")'], rev['e.getRealValues("n")']
    assert len(times) > 1
    assert list(times) == sorted(times)
    sds = 0.3 * np.diff([0, *times])
    steps = stats.norm(sizes[:-1], sds) if link == "ACN" else stats.lognorm(sds, scale=sizes[:-1])
    ordered_times = special.gammaln(len(times) + 1) - len(times) * np.log(5)
    values = stats.gamma(2).logpdf(sizes[0]) + steps.logpdf(sizes[1:]).sum()
    expected = stats.poisson(6).logpmf(len(times)) + ordered_times + values
    assert rev["e.lnProbability()"] == pytest.approx(expected)
