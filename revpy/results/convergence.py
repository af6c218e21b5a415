"""How much a chain has learnt, and whether chains agree."""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from revpy.machine.kernels import Matrix, Vector

_TRACER_LAGS = 2000
FEWEST_SAMPLES = 4


def effective_size(samples: Vector) -> float:
    """Tracer's ESS, n γ₀ / (γ₀ + 2 Σ γₖ). The sum takes the autocovariances in pairs, γ₁ + γ₂ and
    so on, while these are positive and the lag is under 2000."""
    n = len(samples)
    if n < FEWEST_SAMPLES or samples.min() == samples.max():
        return math.nan
    centred = samples - samples.mean()
    power = np.abs(np.fft.rfft(centred / np.abs(centred).max(), 2 * n)) ** 2
    lags = min(n - 1, _TRACER_LAGS)
    gamma = np.fft.irfft(power)[:lags] / (n - np.arange(lags))
    pairs = gamma[1:-1:2] + gamma[2::2]
    leading = np.logical_and.accumulate(pairs > 0)
    return float(n * gamma[0] / (gamma[0] + 2 * pairs[leading].sum()))


def r_hat(chains: Sequence[Vector]) -> float:
    """Rank-normalised split R-hat (Vehtari et al. 2021): the larger of that of the values and that
    of their distances from the median. Longer chains are cut to the shortest, from the front."""
    n = min(map(len, chains))
    if n < FEWEST_SAMPLES:
        return math.nan
    halves = np.array([c[-n:][: n // 2] for c in chains] + [c[-(n // 2) :] for c in chains])
    folded = np.abs(halves - np.median(halves))
    bulk, tails = (_scale_reduction(_normal_scores(x)) for x in (halves, folded))
    return float(np.fmax(bulk, tails))


def _normal_scores(values: Matrix) -> Matrix:
    """Φ⁻¹((rank − 3/8) / (n + 1/4)), where ties share their mean rank."""
    _, which, counts = np.unique(values.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    levels = ((ranks - 0.375) / (values.size + 0.25)).tolist()
    return np.array(list(map(NormalDist().inv_cdf, levels)))[which].reshape(values.shape)


def _scale_reduction(chains: Matrix) -> float:
    if not np.ptp(chains, axis=1).any():
        return math.inf if np.ptp(chains) else math.nan
    n = chains.shape[1]
    within, between = chains.var(axis=1, ddof=1).mean(), chains.mean(axis=1).var(ddof=1)
    return math.sqrt((n - 1) / n + between / within)
