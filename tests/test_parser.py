import contextlib

from hypothesis import given, settings
from hypothesis import strategies as st
from session import Session

from revpy.errors import RevError
from revpy.language import syntax
from revpy.language.parser import parse, parse_leniently

# From loose to tight. All but ^ group to the left.
LEVELS = [["||"], ["&&"], ["+", "-"], ["*", "/"], [":", "%"], ["^"]]
LEVEL = {symbol: level for level, symbols in enumerate(LEVELS) for symbol in symbols}

expressions = st.recursive(
    st.sampled_from("abc"), lambda inner: st.tuples(st.sampled_from(list(LEVEL)), inner, inner)
)
gaps = st.sampled_from(["", " ", "\t", "\n", " # note\n"])


def written(tree, gap, least=0):
    """With only the parentheses that precedence needs."""
    if isinstance(tree, str):
        return tree
    symbol, left, right = tree
    level, to_right = LEVEL[symbol], symbol == "^"
    left, right = written(left, gap, level + to_right), written(right, gap, level + (not to_right))
    text = f"{left}{symbol}{gap}{right}"
    return f"({gap}{text})" if level < least else text


def shape(node):
    if isinstance(node, syntax.Name):
        return node.name
    return (node.name, *[shape(argument.value) for argument in node.arguments])


@given(expressions, gaps)
def test_precedence_and_line_breaks(tree, gap):
    (statement,) = parse(written(tree, gap), "test")
    assert shape(statement) == tree


@given(st.text(st.characters(exclude_characters="\r")))
def test_any_string_survives_quoting(text):
    quoted = text.replace("\\", "\\\\").replace('"', '\\"')
    assert parse(f'"{quoted}"', "test")[0].value == text


WORDS = (
    'x y 1 0 -1 2.5 "s" TRUE NULL ( ) [ ] { } , ; \n <- := ~ = <-& += ++ + * '
    "^ : % ! == && |> _ . ? "
    "if else for in function procedure return next Real v( sum( rep( seq( "
    "dnNormal( x.size() x[ simplex("
)


@settings(max_examples=1500)
@given(
    st.lists(st.sampled_from([*WORDS.split(" ")]), max_size=9).map(" ".join) | st.text(max_size=20)
)
def test_any_input_runs_or_gives_a_located_error(text):
    rev = Session()
    rev("x <- [1, 2]; y ~ dnNormal(0, 1)")
    try:
        rev(text)
    except RevError as error:
        assert 1 <= error.location.line <= text.count("\n") + 1
    with contextlib.suppress(RevError):
        whole = parse(text, "test")
        assert len(parse_leniently(text, "test")) == len(whole)
