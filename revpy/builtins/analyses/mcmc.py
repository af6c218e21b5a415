"""Markov chain Monte Carlo."""

from collections.abc import Sequence
from typing import Annotated, Literal

from revpy.analysis.mcmc import Mcmc, Settings
from revpy.analysis.monitors import Monitor
from revpy.builtins.analyses.models import ModelValue
from revpy.engine.chain import Heats
from revpy.errors import RevError, listing
from revpy.graph.model import Model
from revpy.graph.moves import Move
from revpy.graph.nodes import Node
from revpy.graph.types import MCMC, MONITOR, MOVE
from revpy.language.annotations import Bool, IntegerPos, Natural, RealPos
from revpy.language.registry import Call, builtin

Moves = Annotated[tuple[Move, ...], MOVE.vector]
Monitors = Annotated[tuple[Monitor, ...], MONITOR.vector]
Analysis = Annotated[Mcmc, MCMC]

_MOST_REPLICATES = 1000


@builtin("VectorMoves")
def vector_of_moves(*moves: Annotated[Move, MOVE]) -> Moves:
    """A vector of moves, to which `append` adds more.

    Example:
        x ~ dnExponential(1)
        moves = VectorMoves()
        moves.append(mvScale(x))
    """
    return moves


@builtin("mcmc", "Mcmc")
def mcmc(
    call: Call,
    model: ModelValue,
    monitors: Monitors,
    moves: Moves,
    moveschedule: Literal["random", "sequential", "single"] = "random",
    nruns: IntegerPos = 1,
    combine: Literal["none", "sequential", "mixed"] = "none",
    ntries: IntegerPos = 1000,
    priorHeat: RealPos = 1.0,
    likelihoodHeat: RealPos = 1.0,
    posteriorHeat: RealPos = 1.0,
) -> Analysis:
    """A Metropolis-Hastings analysis of a model.

    An iteration is as many proposals as the moves' weights add up to, picked at "random" by weight
    or in "sequential" order; or a "single" one. The `nruns` replicates run side by side and write
    `stem_run_1.ext` and so on. `combine` also joins these into `stem.ext`, with their rows "mixed"
    or one run after another. A start is drawn from the prior, up to `ntries` times. The heats are
    powers of the densities.

    Example:
        p ~ dnBeta(1, 1)
        heads ~ dnBinomial(p, 10)
        heads.clamp(7)
        chain = mcmc(model(p), [mnModel("output/coin.log", 10)], [mvSlide(p)], nruns=2)
        chain.burnin(generations=1000, tuningInterval=100)
        chain.run(10000)
    """
    workspace, options = call.workspace, call.workspace.options
    if nruns > _MOST_REPLICATES:
        raise RevError(f"nruns is past the limit of {_MOST_REPLICATES}")
    heats = Heats(priorHeat * posteriorHeat, likelihoodHeat * posteriorHeat)
    settings = Settings(
        moveschedule,
        nruns,
        combine,
        ntries,
        heats,
        options.digits,
        options.checking > 0,
        options.cores,
    )
    analysis = Mcmc(model, monitors, moves, settings, workspace.rng, workspace.out, workspace.err)
    warn_of_idle(call, model, moves, analysis.unmoved())
    return analysis


def warn_of_idle(call: Call, model: Model, moves: Sequence[Move], unmoved: Sequence[Node]) -> None:
    """Point out the variables that have no move, and the moves that were made but not passed."""
    workspace, used = call.workspace, set(moves)
    if unmoved:
        names = listing(x.name for x in unmoved)
        workspace.warn(f"no move changes {names}, so the starting value stays throughout", call.at)
    left = [move for move in workspace.unused_moves if move not in used]
    forgotten = [move for move in left if any(map(model.has, move.variables()))]
    for place, move in {move.location: move for move in forgotten}.items():
        workspace.warn(f"this {move.name} is not among the moves given to {call.name}", place)
    workspace.unused_moves = [move for move in left if move not in forgotten]


@builtin(".burnin")
def burn_in(
    analysis: Analysis, generations: Natural, tuningInterval: Natural, verbose: Natural = 1
) -> None:
    """Run without logging, and tune the moves once in `tuningInterval` iterations.

    Example:
        x ~ dnNormal(0, 1)
        chain = mcmc(model(x), VectorMonitors(), [mvSlide(x)])
        chain.burnin(1000, 100)
    """
    analysis.burn_in(generations, tuningInterval, verbose=verbose > 0)


@builtin(".run")
def run(
    analysis: Analysis, generations: Natural, tuningInterval: Natural = 0, verbose: Natural = 1
) -> None:
    """Run and log. A second call goes on from where the first ended. With a `tuningInterval` the
    moves are still tuned, by ever smaller steps so that the samples stay valid.

    Example:
        x ~ dnNormal(0, 1)
        chain = mcmc(model(x), [mnScreen(x, printgen=500)], [mvSlide(x)])
        chain.run(1000)
    """
    analysis.run(generations, tuningInterval, verbose=verbose > 0)


@builtin(".operatorSummary")
def operator_summary(call: Call, analysis: Analysis, currentPeriod: Bool = False) -> None:
    """Show how often each move of the first replicate was tried and accepted: in all, or since it
    was last tuned.

    Example:
        x ~ dnNormal(0, 1)
        chain = mcmc(model(x), VectorMonitors(), [mvSlide(x)])
        chain.run(1000)
        chain.operatorSummary()
    """
    call.workspace.say(analysis.operator_summary(current_period=currentPeriod))
