"""Models."""

from typing import Annotated

from revpy.errors import RevError, listing
from revpy.graph.dot import format_dot
from revpy.graph.model import Model
from revpy.graph.moves import variables_in
from revpy.graph.types import MODEL
from revpy.io.text import write_text
from revpy.language.annotations import AnyNode, Bool, String
from revpy.language.registry import Call, builtin

ModelValue = Annotated[Model, MODEL]


@builtin("model")
def model(call: Call, x: AnyNode, *more: AnyNode) -> ModelValue:
    """A copy of all the variables that are connected to the given ones, through parents and
    children. An analysis changes the copy, and leaves the script's variables as they are.

    Example:
        mu ~ dnNormal(0, 1)
        x ~ dnNormal(mu, 1)
        x.clamp(0.5)
        mymodel = model(mu)
    """
    for node in (x, *more):
        if node.is_fixed:
            what = (
                f"{node.name} was assigned with = at {node.location}"
                if node.name
                else "this is a plain value"
            )
            raise RevError(f"model needs a variable made with ~, := or <-, but {what}")
    return Model(
        [x, *more], [node for scope in call.scope.chain() for node in scope.variables.values()]
    )


@builtin(".graph")
def graph(
    model: ModelValue, file: String, verbose: Bool = False, bg: String = "lavenderblush2"
) -> None:
    """Write the model's graph in Graphviz's DOT language, on the background colour `bg`. With
    `verbose`, it also shows the nodes that have no name.

    Example:
        mu ~ dnNormal(0, 1)
        x ~ dnNormal(mu, 1)
        model(mu).graph("output/model.dot")
    """
    write_text(file, format_dot(model, background=bg, unnamed=verbose))


@builtin(".ignoreData")
def ignore_data(model: ModelValue, x: AnyNode, *more: AnyNode) -> None:
    """Leave the densities of these clamped variables out, to see what the rest implies.

    Example:
        mu ~ dnNormal(0, 1)
        x ~ dnNormal(mu, 1)
        x.clamp(0.5)
        mymodel = model(mu)
        mymodel.ignoreData(x)
    """
    nodes = [model.counterpart(node) for given in (x, *more) for node in variables_in(given)]
    if free := [node.name or "this" for node in nodes if not node.clamped]:
        raise RevError(f"ignoreData takes clamped variables, unlike {listing(free)}")
    model.ignored |= set(nodes)


@builtin(".ignoreAllData")
def ignore_all_data(model: ModelValue) -> None:
    """Leave the densities of all clamped variables out, calibrations too, to sample the prior.

    Example:
        mu ~ dnNormal(0, 1)
        x ~ dnNormal(mu, 1)
        x.clamp(0.5)
        mymodel = model(mu)
        mymodel.ignoreAllData()
    """
    model.ignored |= {node for node in model.variables if node.clamped}
