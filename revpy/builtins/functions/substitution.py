"""Rate matrices, and rates across sites. Each matrix makes one expected change in unit time."""

import numpy as np

from revpy.errors import RevError
from revpy.graph.nodes import Node, constant, derive
from revpy.graph.types import RATE_MATRIX, REAL, SIMPLEX
from revpy.language.annotations import (
    Bool,
    IntegerPos,
    RealPos,
    RealPosNode,
    RealsPos,
    RealsPosNode,
    SimplexNode,
)
from revpy.language.registry import builtin, function, settled
from revpy.machine.buffers import Buffer, fill, new_vector, total
from revpy.machine.kernels import Vector, kernel
from revpy.machine.special import gamma_partial_mean, ln_gamma_quantile
from revpy.phylo.rate_matrix import reversible

_MOST_STATES = 1000


def _equal(states: int) -> Node:
    if not 2 <= states <= _MOST_STATES:
        raise RevError(f"a rate matrix needs from 2 to {_MOST_STATES} states, not {states}")
    return constant(np.full(states, 1 / states), SIMPLEX)


@builtin("fnGTR")
def general_time_reversible(exchangeRates: RealsPosNode, baseFrequencies: SimplexNode) -> Node:
    """The general time-reversible matrix, Qᵢⱼ = rᵢⱼπⱼ. For DNA the rates are in the order AC, AG,
    AT, CG, CT, GT.

    Example:
        fnGTR(simplex(1, 4, 1, 1, 4, 1), simplex(3, 2, 2, 3))
    """
    k, rates = len(baseFrequencies.value), len(exchangeRates.value)
    if rates != k * (k - 1) // 2 or k < 2:
        raise RevError(f"{k} frequencies need {k * (k - 1) // 2} exchange rates, not {rates}")
    return settled(derive(reversible, RATE_MATRIX, exchangeRates, baseFrequencies))


@builtin("fnF81")
def felsenstein(baseFrequencies: SimplexNode) -> Node:
    """Equal exchange rates, with any frequencies (Felsenstein 1981).

    Example:
        fnF81(simplex(3, 2, 2, 3))
    """
    k = len(baseFrequencies.value)
    return general_time_reversible(
        constant(np.ones(k * (k - 1) // 2), REAL.vector), baseFrequencies
    )


@builtin("fnJC")
def jukes_cantor(num_states: IntegerPos) -> Node:
    """Equal rates and frequencies (Jukes and Cantor 1969), on any number of states.

    Example:
        fnJC(4)
    """
    return felsenstein(_equal(num_states))


@kernel
def _transition_bias(out: Buffer, kappa: float) -> Vector:
    rates = fill(new_vector(out, 6), 1.0)
    rates[1] = rates[4] = kappa
    return rates


@builtin("fnHKY")
def hasegawa_kishino_yano(kappa: RealPosNode, baseFrequencies: SimplexNode) -> Node:
    """Transitions exchange `kappa` times as fast as transversions (Hasegawa et al. 1985).

    Example:
        fnHKY(4, simplex(3, 2, 2, 3))
    """
    if len(baseFrequencies.value) != 4:
        raise RevError(f"fnHKY needs 4 frequencies, not {len(baseFrequencies.value)}")
    rates = settled(derive(_transition_bias, REAL.vector, kappa))
    return general_time_reversible(rates, baseFrequencies)


@builtin("fnK80", "fnKimura80")
def kimura(kappa: RealPosNode) -> Node:
    """`fnHKY` with equal frequencies (Kimura 1980).

    Example:
        fnK80(4)
    """
    return hasegawa_kishino_yano(kappa, _equal(4))


@function("fnDiscretizeGamma")
def discretize_gamma(
    out: Buffer, shape: RealPos, rate: RealPos, numCats: IntegerPos, median: Bool = False
) -> RealsPos:
    """The means of equally likely slices of a gamma distribution (Yang 1994), or their medians.
    Either way they average shape/rate.

    Example:
        fnDiscretizeGamma(0.5, 0.5, 4)
    """
    rates = new_vector(out, max(numCats, 0))
    if not 0.0 < shape < np.inf:
        return fill(rates, np.nan)
    if median:
        highest = ln_gamma_quantile(shape, 1.0 - 0.5 / numCats)
        for i in range(numCats):
            rates[i] = np.exp(ln_gamma_quantile(shape, (i + 0.5) / numCats) - highest)
    else:
        below = 0.0
        for i in range(numCats):
            share = gamma_partial_mean(shape, (i + 1) / numCats) if i + 1 < numCats else 1.0
            rates[i], below = share - below, share
    scale = numCats * shape / rate / total(rates)
    for i in range(numCats):
        rates[i] *= scale
    return rates
