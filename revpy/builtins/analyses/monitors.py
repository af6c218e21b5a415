"""Monitors: what an analysis writes, and how often."""

from itertools import compress
from typing import Annotated

from revpy.analysis.monitors import DENSITIES, Monitor
from revpy.builtins.data.files import Separator
from revpy.builtins.distributions.multitype import MultiType
from revpy.builtins.distributions.trees import unconstrained
from revpy.errors import RevError
from revpy.graph.distribution import distribution_of
from revpy.graph.nodes import Node, derive
from revpy.graph.types import MONITOR, NATURAL, STRING, TIME_TREE
from revpy.language.annotations import AnyNode, Bool, IntegerPos, String, Variable
from revpy.language.registry import Call, builtin
from revpy.phylo.multitype_histories import branch_changes

MonitorValue = Annotated[Monitor, MONITOR]


def _densities(*wanted: bool) -> tuple[str, ...]:
    return tuple(compress(DENSITIES, wanted))


def _file_monitor(call: Call, variables: tuple[Node, ...] | None) -> Monitor:
    given = {name: node.value for name, node in call.arguments.items() if isinstance(node, Node)}
    if not given["filename"] or not given["separator"]:
        raise RevError(f"{call.name} needs a filename and a separator that are not empty")
    return Monitor(
        variables,
        given["printgen"],
        _densities(*[given.get(density.lower(), False) for density in DENSITIES]),
        given["filename"],
        given["separator"],
        given["append"],
        given["version"],
        given.get("stochasticOnly", False),
        excluded=given.get("exclude") or (),
        location=call.at,
    )


@builtin("mnModel")
def model_monitor(
    call: Call,
    filename: String,
    printgen: IntegerPos = 1,
    separator: Separator = "\t",
    posterior: Bool = True,
    likelihood: Bool = True,
    prior: Bool = True,
    stochasticOnly: Bool = False,
    exclude: Annotated[tuple[str, ...] | None, STRING.vector] = None,
    append: Bool = False,
    version: Bool = False,
) -> MonitorValue:
    """Log every named number and vector of the model that is neither constant nor clamped, once in
    `printgen` iterations, but for the names in `exclude`.
    `version` begins the file with a comment that names this program.

    Example:
        monitor = mnModel(filename="output/run.log", printgen=10)
    """
    return _file_monitor(call, None)


@builtin("mnFile")
def file_monitor(
    call: Call,
    *variables: AnyNode,
    filename: String,
    printgen: IntegerPos = 1,
    separator: Separator = "\t",
    posterior: Bool = True,
    likelihood: Bool = True,
    prior: Bool = True,
    append: Bool = False,
    version: Bool = False,
) -> MonitorValue:
    """Log the given variables, sorted by name. A vector has a column for each element, and a tree
    is one column of Newick.

    Example:
        x ~ dnNormal(0, 1)
        monitor = mnFile(x, filename="output/x.log", printgen=10)
    """
    return _file_monitor(call, variables)


@builtin("mnStochasticBranchRate")
def branch_rate_monitor(
    call: Call,
    cdbdp: Annotated[Node, TIME_TREE, Variable()],
    filename: String,
    printgen: IntegerPos = 1,
    separator: Separator = "\t",
    append: Bool = False,
    version: Bool = False,
) -> MonitorValue:
    """Log a draw of the history of a tree under `dnCDBDP`, `dnMSBD` or `dnBDMM`: for the branch
    above each node, its mean rates `avg_lambda` and `avg_mu`, and its `num_shifts`. The numbers of
    the nodes mean something only if the tree is clamped; otherwise log the tree with `mnFile`.

    Example:
        psi ~ dnCDBDP(3, lambda=[0.4, 1.2], mu=[0.2, 0.2], delta=0.1)
        monitor = mnStochasticBranchRate(psi, "output/rates.log")
    """
    prior = unconstrained(distribution_of(cdbdp))
    if not isinstance(prior, MultiType):
        raise RevError(f"{cdbdp.name} has {prior.name}, whose rates are the same on all branches")
    history = prior.history(cdbdp)
    shifts = derive(branch_changes, NATURAL.vector, cdbdp, history)
    columns = (*prior.branch_rates(cdbdp, history), shifts)
    for node, name in zip(columns, ("avg_lambda", "avg_mu", "num_shifts"), strict=True):
        node.name = name
    return _file_monitor(call, columns)


@builtin("mnScreen")
def screen_monitor(
    call: Call,
    *variables: AnyNode,
    printgen: IntegerPos = 1,
    posterior: Bool = True,
    likelihood: Bool = True,
    prior: Bool = True,
) -> MonitorValue:
    """Print the given variables of the first replicate, with the time taken and the time left.

    Example:
        x ~ dnNormal(0, 1)
        monitor = mnScreen(x, printgen=1000)
    """
    return Monitor(variables, printgen, _densities(posterior, likelihood, prior), location=call.at)


@builtin("VectorMonitors")
def monitors(*monitors: MonitorValue) -> Annotated[tuple[Monitor, ...], MONITOR.vector]:
    """A vector of monitors, to which `append` adds more.

    Example:
        monitors = VectorMonitors()
        monitors.append(mnScreen(printgen=1000))
    """
    return monitors
