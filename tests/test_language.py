"""Small Rev programs with their output in comments, and the errors that a user can make."""

import re
from pathlib import Path

import pytest
from session import ROOT


@pytest.mark.parametrize("script", sorted((ROOT / "tests/rev").glob("*.Rev")), ids=lambda p: p.stem)
def test_program_prints_what_its_comments_expect(rev, script):
    text = script.read_text()
    assert rev(text).splitlines() == re.findall(r"# expect: (.*)", text)


TAXA = '[taxon("a"), taxon("b"), taxon("c")]'
TREE = 'readTrees(text="((a:1,b:1):1,c:2);")[1]'
# The fault is on the last line.
ERRORS = {
    "size <- 1\nprint(sise)": "no variable called sise; did you mean size?",
    "x ~ dnNormall(0, 1)": "no function called dnNormall; did you mean dnNormal",
    "x ~ dnWishart(3)": "dnWishart is a RevBayes builtin that revpy does not support yet",
    "x ~ dnNormal(mu=0)": "dnNormal has no argument 'mu'",
    "x ~ dnNormal(m=0)": "'m' could be mean or min or max",
    "x ~ dnNormal(sd=1, sd=2)": "is given 'sd' twice",
    "x ~ dnGamma(2)": "dnGamma needs the argument 'rate' (RealPos)",
    "x ~ dnNormal(0,\n-1)": "'sd' of dnNormal must be RealPos (real, 0 or more), but is -1",
    'x ~ dnNormal(sd="a")': "takes RealPos for 'sd', but type String was given",
    "x ~ dnDirichlet(1)": "put it in [ ]",
    "x ~ dnCategorical([1, 2])": "which simplex() makes",
    "x ~ dnBinomial(0.5, size=2.5)": "'size' of dnBinomial must be Natural",
    "x ~ dnUniform(2, 1)": "lower bound of dnUniform, 2, is above",
    "n <- 3; k ~ dnBinomial(0.5, n); n <- 2.5\nk.lnProbability()": "size must be a whole number",
    f"psi ~ dnCoalescent(Inf, {TAXA})": "the lineages never coalesce",
    "x ~ dnGamma(0, 1)": "dnGamma cannot be drawn from",
    "sqrt(1, 2)": "sqrt has too many arguments",
    "x ~ 3": "a distribution must follow ~",
    'print("a" * 2)': "* does not work on String and Natural",
    "[1, 2] + [1, 2, 3]": "needs vectors of one length, not 2 and 3",
    "x <- [1, 2]\nx[3]": "index 3 is out of range: x has 2 elements",
    "x <- [1, 2]\nx[1.5]": "an index must be a whole number, not 1.5",
    "x[0] <- 1": "elements are counted from 1",
    "x[2] <- 1\nprint(x)": "x[1] has not been given a value",
    'k ~ dnCategorical(simplex(1, 1))\ny := [1, "a"][k]': "elements are all of one type",
    'dDirichlet([1, "a"], [1, 1])': "cannot have a value of type RevObject[]",
    "x ~ dnMultinomial(simplex(1, 1), 2)\nx.clamp([Inf, 1])": "outside that type",
    "x = [[1, 2], [3]]\nx[1].append(5)": "changing it would do nothing",
    "x <- 1\nx[1] <- 2": "x is not a vector",
    "x <- 1\nx.clamp(2)": (
        "needs a stochastic variable, made with ~, but x was assigned with <- at test.Rev:1"
    ),
    "x ~ dnExponential(1)\ny = x\nmvScale(y)": "y was assigned with = at test.Rev:2",
    "k ~ dnPoisson(1)\nmvScale(k)": "mvScale takes Real for 'x', but k, of type Natural, was given",
    'k ~ dnPoisson(1)\nk.clamp("a")': "cannot have a value of type String",
    "k ~ dnPoisson(1)\nk.clamp(1.5)": "outside that type",
    f"t <- {TREE}\nt.rootage()": "t, of type TimeTree, has no method rootage; did you mean rootAge",
    "a <- 1\nb := a + 1\na := b * 2": "a would depend on itself through b",
    "x[1] <- 1\nx[2] := sum(x)": "cycle in the graph",
    'a <- 1\nb := a + 1\na <- "text"': (
        "a cannot change from Natural to String while it is used by b"
    ),
    "x ~ dnNormal(0, 1)\nx += 1": "x is not a constant",
    "x <- 4611686018427387904\nx * 2": "too large for an integer",
    "x <- 1:1e12": "past the limit",
    "x[1e12] <- 1": "past the limit",
    's = "ab"; while (TRUE) s = s + s': "past the limit of 100,000,000 characters",
    'x = ["a"]; while (TRUE) x = append(x, x)': "past the limit of 5,000,000",
    "x <- vectorFlatten(rep(1:20000, 20000))": "past the limit",
    "x = [1]; while (TRUE) x = [x, x]": "vectors are nested over 100 deep",
    "x <- " + "(" * 1001: "brackets are nested over 1000 deep",
    "function f(x) { return f(x + 1) }; f(1)": "does a recursion never end?",
    'function Natural f() { return "a" }\nf()': 'f must return Natural, but it returned "a"',
    "function f(Rael x) { return x }": "no type called Rael; did you mean Real",
    "x <- print(1)": "this gives no value",
    "break": "break stands outside a loop",
    'if ("a") 1': "a condition must be TRUE or FALSE",
    "for (i in 3) 1": "a for loop needs a vector",
    "x <- (1 +": "this ( is never closed",
    "x <- v(1, 2\ny <- 3": "the ( of line 1 is still open",
    "x <- 'a'": "plain double quotes",
    "1 <- x": "only a variable or its element can be assigned",
    'source("absent.Rev")': "there is no file absent.Rev",
    'setOption("precision", 3)': "did you mean outputPrecision",
    (
        f'dnCoalescentSkyline([1, 2], times=[1], method="even", taxa={TAXA})'
    ): 'must be one of "events"|"specified"',
    f"dnCoalescentSkyline([1, 2], times=[1, 2], taxa={TAXA})": "2 sizes need 1 times between them",
    (
        f"dnCoalescentSkyline([1, 2], events_per_interval=[1, 0], taxa={TAXA})"
    ): "adds up to 1, but 3 taxa",
    (
        f'psi ~ dnCoalescent(1, [taxon("a"), taxon("b"), taxon("C")])\npsi.clamp({TREE})'
    ): "only in the tree: c",
    f"dnPhyloCTMC({TREE}, fnJC(3))": 'type="DNA" has 4 states, but Q has 3',
    f"dnPhyloCTMC({TREE}, fnJC(4), branchRates=[1, 2])": "branchRates needs 4 elements here",
    (
        "x ~ dnNormal(0, 1); x.clamp(1); mcmc(model(x), VectorMonitors(), [mvSlide(x)])"
    ): "is clamped to data",
    (
        "x ~ dnNormal(0, 1); y ~ dnNormal(0, 1); mcmc(model(x), [], [mvSlide(y)])"
    ): "y (test.Rev:1) is not in the model",
    'x ~ dnNormal(0, 1); mcmc(model(x), [mnModel(".")], [mvSlide(x)])': "cannot write .",
    "x ~ dnNormal(0, 1); mcmc(model(x), [], [mvUpDownScale()])": "call addVariable before",
}


@pytest.mark.parametrize("text", ERRORS, ids=lambda text: text[:120])
def test_error_names_the_line_and_the_cause(rev, text):
    error = rev.error(text)
    assert ERRORS[text] in error.cause
    assert error.location.line == text.count("\n") + 1
    assert error.location.text == text.split("\n")[-1]


def test_an_error_in_a_sourced_function_names_both_files(rev):
    Path("library.Rev").write_text("function f(x) {\n  return x + nothing\n}\n")
    assert str(rev.error('source("library.Rev")\ny <- f(1)')).splitlines() == [
        "library.Rev:2: error: there is no variable called nothing",
        "      return x + nothing",
        "                 ^",
        "  called from test.Rev:2: y <- f(1)",
    ]


def test_a_file_that_sources_itself_is_stopped(rev):
    Path("a.Rev").write_text('source("a.Rev")')
    assert "recursion" in rev.error('source("a.Rev")').cause


def test_a_failed_assignment_changes_nothing(rev):
    rev("a <- 1; b := a + 1; x[1] <- 5")
    for text in ("a := b", "a <- nothing", "x[4] := sum(x)", "fresh[0] <- 1"):
        rev.error(text)
    assert rev('print(a, b, x, exists("fresh"))') == "1\t2\t5\tFALSE\n"


def test_a_syntax_error_stops_a_script_before_it_starts_unless_it_follows_the_end(rev):
    from revpy.language.workspace import QuitError

    rev.error("x <- 1\nnot Rev at all")
    assert not rev['exists("x")']
    with pytest.raises(QuitError):
        rev("x <- 1\nq()\nnot Rev at all")
    assert rev["x"] == 1


def test_a_long_chain_of_nodes_needs_no_recursion(rev):
    rev("x[1] <- 0; for (i in 2:20000) x[i] := x[i - 1] + 1; x[1] <- 5")
    assert rev["x[20000]"] == 20004


def test_the_standard_library_leaves_the_script_s_variables_alone(rev):
    rev(
        'source("fields.Rev"); delta <- 7; moves = VectorMoves(); y := '
        "gaussianField(3, 1, 1, moves)"
    )
    assert (rev["delta"], len(rev["y"])) == (7, 3)


def test_structure_and_listing(rev):
    rev("mu ~ dnNormal(0, 1); x := mu + 1; function f(Real a) { return a }")
    assert "_children     = [ x ]" in rev("str(mu)")
    assert "clamp(RevObject x)" in rev("mu.methods()")
    assert "clamp" not in rev("x.methods()")
    assert re.search(r"mu = .*\n.*x = .*\n.*f\(Real a\)", rev("ls()"))


def test_working_folder(rev, tmp_path):
    rev('write("1", filename="inner/a.txt"); setwd("inner")')
    assert (rev["getwd()"], rev["listFiles()"]) == (str(tmp_path / "inner"), ("a.txt",))


def test_a_chain_keeps_an_argument_in_its_declared_range(rev):
    rev("""
        function Real step(RealPos x) { if (x > 1) return 1; return 0 }
        a ~ dnNormal(0, 1); a.setValue(1)
        z ~ dnNormal(step(a), 1); z.clamp(0)
    """)
    (values,) = rev.sample("a", "[mvSlide(a)]", ["a"], 50, 5)
    assert 0 <= min(values) < 1 < max(values)


def test_a_chain_rejects_an_index_past_vectors_of_unequal_length(rev):
    rev("""
        k ~ dnUniformInteger(0, 3); k.setValue(1)
        z ~ dnNormal(sum([[1, 2], [3]][k]), 1); z.clamp(0)
    """)
    (values,) = rev.sample("k", "[mvRandomIntegerWalk(k)]", ["k"], 50, 5)
    assert set(values) == {1, 2}


@pytest.mark.parametrize("choice", ["priors[k]", "ifelse(k == 1, priors[1], priors[2])"])
def test_a_distribution_that_a_random_variable_chose_earns_a_warning(rev, choice):
    rev("k ~ dnCategorical(simplex(1, 1)); priors = [dnNormal(0, 1), dnNormal(k, 1)]")
    rev("x ~ priors[2]")
    assert not rev.warnings
    rev(f"x ~ {choice}")
    assert "is chosen once" in rev.warnings[0]


def test_an_option_without_effect_can_still_be_read(rev):
    assert rev['getOption("linewidth")'] == "160"
    rev('setOption("linewidth", 80)')
    assert rev['getOption("linewidth")'] == "80"
