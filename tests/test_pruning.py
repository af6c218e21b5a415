from pathlib import Path

import numpy as np
import plain
import pytest
from scipy import special, stats

from revpy.io.newick import format_newick
from revpy.phylo.alignment import DNA, PROTEIN, Alphabet


def numbers(values):
    return "[" + ", ".join(f"{value:.17g}" for value in values) + "]"


def given(rev, tips, sites, alphabet, symbols):
    """A random tree and alignment in the workspace, and the states that each cell allows."""
    rng = np.random.default_rng(tips)
    rev(
        f'for (i in 1:{tips}) taxa[i] <- taxon("t" + i, age=i % 3); psi <- '
        "rCoalescent(1, 30, taxa)[1]"
    )
    tree = rev["psi"]
    cells = rng.choice(list(symbols), (tips, sites))
    cells[:, : sites // 4] = cells[0, : sites // 4]
    rows = ["".join(row) for row in cells]
    shuffled = rng.permutation(tips)
    Path("a.fasta").write_text("".join(f">{tree.names[i]}\n{rows[i]}\n" for i in shuffled))
    rev('data <- readDiscreteCharacterData("a.fasta")')
    sets = np.array([alphabet.encode(row) for row in rows])
    return tree, sets[:, :, None] >> np.arange(len(alphabet.states)) & 1


def random_gtr(seed, k):
    rng = np.random.default_rng(seed)
    exchange, frequencies = rng.dirichlet([2] * (k * (k - 1) // 2)), rng.dirichlet([5] * k)
    return (
        f"fnGTR({numbers(exchange)}, {numbers(frequencies)})",
        plain.gtr(exchange, frequencies),
        frequencies,
    )


def mixture(tree, allowed, categories, p_invariant=0.0, branch_rates=None):
    """ln likelihood of each site; a category is a weight, a matrix and root frequencies."""
    rates = np.ones(tree.root) if branch_rates is None else branch_rates
    parts = [
        np.log(weight * (1 - p_invariant))
        + plain.site_likelihoods(tree, allowed, q / (1 - p_invariant), root, rates)
        for weight, q, root in categories
    ]
    mean_root = sum(weight * root for weight, _, root in categories)
    with np.errstate(divide="ignore"):
        parts.append(np.log(p_invariant * (allowed.all(axis=0) @ mean_root)))
    return special.logsumexp(parts, axis=0)


@pytest.mark.parametrize("p_invariant", [0.0, 0.4])
@pytest.mark.parametrize(
    "rates", [[1], [0.2, 1.8], [0.1, 0.5, 1, 2.4], [0.1, 0.3, 0.6, 1, 1.5, 2.5]]
)
@pytest.mark.parametrize("tips", [2, 9, 700])
def test_dna_with_ambiguity_against_plain_pruning(rev, tips, rates, p_invariant):
    tree, allowed = given(rev, tips, 40, DNA, "AAACCGGTTRYN-?")
    text, q, frequencies = random_gtr(1, 4)
    rev(
        f"s ~ dnPhyloCTMC(psi, {text}, siteRates={numbers(rates)}, "
        f"pInv={p_invariant}); s.clamp(data)"
    )
    categories = [(1 / len(rates), q * rate, frequencies) for rate in rates]
    expected = mixture(tree, allowed, categories, p_invariant).sum()
    assert rev["s.lnProbability()"] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("alphabet", "kind"),
    [(Alphabet("", "01"), "Standard"), (Alphabet("", "01234"), "Standard"), (PROTEIN, "AA")],
)
def test_other_alphabets_with_mixtures_and_branch_rates(rev, alphabet, kind):
    tree, allowed = given(rev, 8, 30, alphabet, alphabet.states + "?")
    (a, qa, fa), (b, qb, fb) = (random_gtr(seed, len(alphabet.states)) for seed in (1, 2))
    branch_rates = np.random.default_rng(3).gamma(2, 0.02, tree.root)
    rev(f"""s ~ dnPhyloCTMC(psi, [{a}, {b}], siteMatrices=simplex(1, 3), siteRates=[0.5, 1, 2],
                            siteRatesProbs=simplex(2, 1, 1), branchRates={numbers(branch_rates)},
                                type="{kind}")
            s.clamp(data)""")
    categories = [
        (matrix_weight * rate_weight, q * rate, root)
        for matrix_weight, q, root in [(0.25, qa, fa), (0.75, qb, fb)]
        for rate_weight, rate in [(0.5, 0.5), (0.25, 1), (0.25, 2)]
    ]
    expected = mixture(tree, allowed, categories, branch_rates=branch_rates).sum()
    assert rev["s.lnProbability()"] == pytest.approx(expected, rel=1e-10)


def test_root_frequencies_and_ambiguity_as_gaps(rev):
    tree, allowed = given(rev, 6, 30, DNA, "ACGTRY")
    text, q, _ = random_gtr(1, 4)
    rev(
        f"s ~ dnPhyloCTMC(psi, {text}, rootFrequencies=simplex(7, 1, 1, 1), "
        "branchRates=0.01, treatAmbiguousAsGap=TRUE)"
    )
    rev("s.clamp(data)")
    allowed[allowed.sum(axis=2) > 1] = 1
    expected = mixture(tree, allowed, [(1, q * 0.01, np.array([0.7, 0.1, 0.1, 0.1]))]).sum()
    assert rev["s.lnProbability()"] == pytest.approx(expected, rel=1e-10)


def test_variable_coding_divides_by_the_chance_that_the_seen_states_differ(rev):
    tree, allowed = given(rev, 7, 24, Alphabet("", "012"), "012012012?")
    text, q, frequencies = random_gtr(1, 3)
    rev(
        f's ~ dnPhyloCTMC(psi, {text}, branchRates=0.02, type="Standard", '
        'coding="variable"); s.clamp(data)'
    )
    categories = [(1, q * 0.02, frequencies)]
    allowed = allowed[:, ~allowed.all(axis=0).any(axis=1)]
    assert f"{24 - allowed.shape[1]} characters do not vary" in rev.warnings[0]
    missing = allowed.all(axis=2, keepdims=True)
    constant = sum(
        np.exp(mixture(tree, missing | state, categories)) for state in np.eye(3, dtype=int)
    )
    expected = (mixture(tree, allowed, categories) - np.log1p(-constant)).sum()
    assert rev["s.lnProbability()"] == pytest.approx(expected, rel=1e-10)


def test_very_short_branches_keep_their_precision(rev):
    Path("a.fasta").write_text(">a\nA\n>b\nC\n")
    rev("""s ~ dnPhyloCTMC(readTrees(text="(a:1,b:1);")[1], fnJC(4), branchRates=1e-14)
           s.clamp(readDiscreteCharacterData("a.fasta"))""")
    assert rev["s.probability()"] == pytest.approx(0.25 * 2e-14 / 3, rel=1e-10, abs=0)


def test_simulated_patterns_have_the_frequencies_of_the_likelihood(rev):
    tree = plain.coalescent_tree(np.random.default_rng(1), [0, 0, 0.3])
    text, q, frequencies = random_gtr(1, 4)
    rev(f"""psi <- readTrees(text="{format_newick(tree)}")[1]
            s ~ dnPhyloCTMC(psi, {text}, siteRates=[0.3, 1.7], pInv=0.2, nSites=50000)""")
    patterns = np.indices((4, 4, 4)).reshape(3, -1)
    categories = [(0.5, q * rate, frequencies) for rate in (0.3, 1.7)]
    chances = np.exp(mixture(rev["psi"], np.eye(4, dtype=int)[patterns], categories, 0.2))
    seen = np.bincount([16, 4, 1] @ np.log2(rev["s"].states).astype(int), minlength=64)
    assert stats.chisquare(seen, 50000 * chances / chances.sum()).pvalue > 1e-3


@pytest.mark.parametrize("shape", [1e-3, 0.05, 0.5, 1, 9.9, 10.1, 300, 9999, 10001, 1e6])
def test_discrete_gamma_against_scipy(rev, shape):
    edges = stats.gamma(shape).ppf(np.linspace(0, 1, 7))
    means = 6 * np.diff(stats.gamma(shape + 1).cdf(edges)) * shape / 2
    assert rev[f"fnDiscretizeGamma({shape}, 2, 6)"] == pytest.approx(means, rel=1e-8, abs=1e-300)
    medians = stats.gamma(shape).ppf((np.arange(6) + 0.5) / 6)
    assert rev[f"fnDiscretizeGamma({shape}, 2, 6, TRUE)"] == pytest.approx(
        medians / medians.mean() * shape / 2, rel=1e-8, abs=1e-300
    )


def test_named_matrices_are_cases_of_gtr(rev):
    frequencies = np.array([0.1, 0.2, 0.3, 0.4])
    for text, exchange, stationary in [
        ("fnHKY(3, simplex(1, 2, 3, 4))", [1, 3, 1, 1, 3, 1], frequencies),
        ("fnF81(simplex(1, 2, 3, 4))", [1] * 6, frequencies),
        ("fnK80(3)", [1, 3, 1, 1, 3, 1], np.full(4, 0.25)),
    ]:
        assert rev[text][:16] == pytest.approx(plain.gtr(exchange, stationary).ravel())
