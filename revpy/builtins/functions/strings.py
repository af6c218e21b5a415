"""Strings. `+` joins them, also with numbers."""

from revpy.graph.printing import display
from revpy.language.annotations import AnyNode, Integer, Natural, String
from revpy.language.registry import builtin, function
from revpy.language.scope import require_index


@builtin("String")
def to_string(x: AnyNode) -> String:
    """A value as text.

    Example:
        String(0.25)
    """
    return display(x.value, x.type)


@function(".size", compiled=False)
def length(text: String) -> Natural:
    """The number of characters of a string.

    Example:
        name <- "horse"
        name.size()
    """
    return len(text)


@function(".charAt", compiled=False)
def character(text: String, index: Natural) -> String:
    """The character at an index, counted from 1.

    Example:
        name <- "horse"
        name.charAt(2)
    """
    return substring(text, index, index)


@function("[]", compiled=False)
def character_in_brackets(text: String, index: Natural) -> String:
    return character(text, index)


@function(".substr", compiled=False)
def substring(text: String, begin: Natural, end: Natural) -> String:
    """The characters from one index to another, both included.

    Example:
        name <- "horse"
        name.substr(2, 4)
    """
    require_index(begin, len(text), "the string")
    return text[begin - 1 : end]


@function(".find", ".indexOf", compiled=False)
def find(text: String, substr: String) -> Integer:
    """The index at which a part first occurs in a string, or −1.

    Example:
        name <- "horse"
        name.find("rs")
    """
    return text.find(substr) + 1 or -1
