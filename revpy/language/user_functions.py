"""Functions and procedures that a script defines.

A function maps values to a value, so `:=` can recompute it. A procedure runs once and receives the
caller's very nodes, so it can build part of a model.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from revpy.errors import RevError, suggestion
from revpy.graph import types
from revpy.graph.nodes import Node, constant, derive, is_random
from revpy.graph.operation import Operation
from revpy.graph.printing import literal
from revpy.graph.types import RevType
from revpy.language import syntax
from revpy.language.registry import NO_VALUE, Builtin, Call
from revpy.language.scope import Scope
from revpy.language.signatures import Parameter

if TYPE_CHECKING:
    from revpy.language.evaluator import Evaluator

_TYPES = {
    t.name: t for t in vars(types).values() if isinstance(t, RevType) and t is not types.NOTHING
}
_TYPES |= {"RateGenerator": types.RATE_MATRIX, "Boolean": types.BOOL, "void": types.NULL}


@dataclasses.dataclass(eq=False)
class UserFunction(Builtin):
    definition: syntax.Definition = dataclasses.field(kw_only=True)


def define(evaluator: "Evaluator", definition: syntax.Definition) -> None:
    """Add a function to the workspace, in the place of any with the same name and types."""
    parameters = [_parameter(evaluator, formal) for formal in definition.formals]
    if len({parameter.name for parameter in parameters}) < len(parameters):
        raise RevError(f"two parameters of {definition.name} have the same name")
    returns = _resolve(definition.returns)
    runner = _run_procedure if definition.is_procedure else _run_function
    form = UserFunction(
        (definition.name,),
        lambda call: runner(evaluator, definition, parameters, returns, call),
        lambda: parameters,
        definition.comment,
        definition=definition,
    )
    others = evaluator.workspace.functions.get(definition.name, [])
    different = [
        f for f in others if [p.types for p in f.parameters] != [p.types for p in parameters]
    ]
    evaluator.workspace.functions[definition.name] = [form, *different]


def _resolve(name: syntax.TypeName | None) -> RevType:
    if name is None:
        return types.ANY
    if name.name not in _TYPES:
        raise RevError(
            f"there is no type called {name.name}{suggestion(name.name, _TYPES)}", name.at
        )
    rev_type = _TYPES[name.name]
    for _ in range(name.dimensions):
        rev_type = rev_type.vector
    return rev_type


def _parameter(evaluator: "Evaluator", formal: syntax.Formal) -> Parameter:
    default = evaluator.evaluate(formal.default) if formal.default else None
    return Parameter(
        formal.name,
        (formal.name,),
        (_resolve(formal.type),),
        default=default and constant(default.value, default.type),
        variable=formal.modifier == "stochastic",
    )


def _checked(definition: syntax.Definition, result: Node, wanted: RevType) -> Node:
    if not result.type.is_a(wanted) and not (
        result.type.resembles(wanted) and wanted.holds(result.value)
    ):
        gave = "nothing" if result is NO_VALUE else f"{literal(result)[:80]} ({result.type})"
        raise RevError(f"{definition.name} must return {wanted}, but it returned {gave}")
    return result


def _run_procedure(
    evaluator: "Evaluator",
    definition: syntax.Definition,
    parameters: Sequence[Parameter],
    returns: RevType,
    call: Call,
) -> Node:
    scope = Scope(None if evaluator.isolated else call.scope.outermost, shared=True)
    for parameter in parameters:
        node = call.arguments[parameter.name]
        scope.variables[parameter.name] = (
            node if parameter.name in call.given else constant(node.value, node.type)
        )
        scope.borrowed.add(parameter.name)
    return _checked(definition, evaluator.run_body(definition.body, scope, call.depth), returns)


def _run_function(
    evaluator: "Evaluator",
    definition: syntax.Definition,
    parameters: Sequence[Parameter],
    returns: RevType,
    call: Call,
) -> Node:
    # The script's variables that the body reads are inputs too: a chain must give it its own
    # values.
    variables = {} if evaluator.isolated else call.scope.outermost.variables
    outer = [name for name in _free_names(evaluator, definition) if name in variables]
    inputs = [*call.arguments.values(), *[variables[name] for name in outer]]
    declared = [p.types[0] for p in parameters] + [types.ANY] * len(outer)

    def run(values: Sequence[Any]) -> Node:
        script = Scope()
        scope = Scope(script)
        homes = [(scope, name) for name in call.arguments] + [(script, name) for name in outer]
        for (home, name), node, wanted, value in zip(homes, inputs, declared, values, strict=True):
            exact = wanted.innermost.is_number and node.type is not types.NULL
            copy = constant(value, wanted if exact else _fitting(node.type, value))
            copy.in_workspace = True
            home.bind(name, copy, definition.at)
        return evaluator.run_body(definition.body, scope, call.depth)

    first = _checked(definition, run([node.value for node in inputs]), returns)
    if first is NO_VALUE:
        return first
    result = returns if returns.innermost.is_number else first.type
    if all(node.is_fixed for node in inputs):
        return constant(first.value, result)
    if returns is types.ANY and any(map(is_random, inputs)):
        result = _widest(result)
    operation = Operation(
        lambda *values: _checked(definition, run(values), result).value, definition.name
    )
    node = derive(operation, result, *inputs)
    node.location = call.at
    node.remember(first.value)
    return node


def _fitting(rev_type: RevType, value: Any) -> RevType:
    """The type of an input, which may have been given a wider value since the call."""
    return (
        rev_type if not rev_type.innermost.is_number or rev_type.holds(value) else _widest(rev_type)
    )


def _widest(rev_type: RevType) -> RevType:
    """One result says little about the range of the next."""
    if rev_type.element and rev_type is not types.SIMPLEX:
        return _widest(rev_type.element).vector
    return types.REAL if rev_type.is_number and rev_type is not types.BOOL else rev_type


def _walk(tree: Any) -> Iterator[syntax.Syntax | str]:
    """The syntax in the order in which it runs, with a string for each name as it is assigned."""
    if isinstance(tree, tuple):
        for item in tree:
            yield from _walk(item)
    elif isinstance(tree, syntax.Syntax):
        yield tree
        for field in dataclasses.fields(tree)[1:]:
            part = getattr(tree, field.name)
            plain = isinstance(tree, syntax.Assign) and tree.operator[0] not in "+-*/"
            if field.name == "variable":
                yield part
            elif plain and field.name == "target" and isinstance(part, syntax.Name):
                yield part.name
            else:
                yield from _walk(part)


def _free_names(evaluator: "Evaluator", definition: syntax.Definition) -> list[str]:
    """The names that a function, or one that it calls, reads before it assigns them."""
    free: dict[str, None] = {}
    definitions = [definition]
    for function in definitions:
        local = {formal.name for formal in function.formals}
        for part in _walk(function.body):
            if isinstance(part, str):
                local.add(part)
            elif isinstance(part, syntax.Name) and part.name not in local:
                free[part.name] = None
            elif isinstance(part, syntax.Call):
                for form in evaluator.workspace.functions.get(part.name, ()):
                    assert isinstance(form, UserFunction)
                    if not any(form.definition is known for known in definitions):
                        definitions.append(form.definition)
    return list(free)
