"""A mixture of rates and rate matrices across sites, laid out for the pruning kernel.

The categories of the mixture go in blocks of four, one to a lane, and the states are padded to a
multiple of four, K. Padding has no weight. For B blocks, the layout is:

    eigenvalues × rates   [B][K][4]
    weights at the root   [B][K][4]
    terms                 [B][K eigenvalues][K diagonals][K states][4]

A transition matrix is I + Σ termₑ × (exp(λₑ t) − 1), which stays exact on short branches. It is
held by wrapped diagonals: element [d][i] is the probability of going from i to (i + d) mod K.
"""

import numpy as np

from revpy.machine import lanes
from revpy.machine.addresses import WORD, address_of
from revpy.machine.buffers import Buffer, fill, new_vector
from revpy.machine.kernels import Matrix, Vector, kernel
from revpy.machine.lanes import LANES_BYTES, QUAD, QUAD_BYTES
from revpy.phylo.rate_matrix import state_count


@kernel
def padded(count: int) -> int:
    return (count + QUAD - 1) // QUAD * QUAD


@kernel
def site_model(
    out: Buffer,
    systems: Matrix,
    system_weights: Vector,
    rates: Vector,
    rate_weights: Vector,
    p_invariant: float,
    root_frequencies: Vector,
) -> Vector:
    """Empty weights are equal, and empty root frequencies are the stationary ones.

    Variable sites run faster by 1/(1 − p), so that the mean rate over all sites stays the same.
    """
    k, categories = state_count(systems.shape[1]), len(systems) * len(rates)
    size, blocks = padded(k), padded(categories) // QUAD
    row = blocks * size * QUAD
    model = fill(new_vector(out, row * (2 + size * size)), 0.0)
    if not (
        _fits(system_weights, len(systems))
        and _fits(rate_weights, len(rates))
        and _fits(root_frequencies, k)
    ):
        return fill(model, np.nan)
    speed = 1.0 / (1.0 - p_invariant) if p_invariant != 1.0 else 1.0
    for slot in range(blocks * QUAD):
        # A spare lane repeats the last category: lanes are rescaled together.
        category = min(slot, categories - 1)
        which, rate = category // len(rates), category % len(rates)
        system = systems[which]
        weight = _weight(system_weights, which, len(systems)) * _weight(
            rate_weights, rate, len(rates)
        )
        first = slot // QUAD * size
        for e in range(k):
            at = (first + e) * QUAD + slot % QUAD
            model[at] = system[e] * rates[rate] * speed
            if slot < categories:
                model[row + at] = weight * (
                    root_frequencies[e] if len(root_frequencies) else system[k + e]
                )
        for i in range(k):
            for j in range(k):
                scale = np.sqrt(system[k + j] / system[k + i])
                diagonal = j - i if j >= i else j - i + size
                for e in range(k):
                    at = (((first + e) * size + diagonal) * size + i) * QUAD + slot % QUAD
                    model[2 * row + at] = (
                        scale * system[2 * k + i * k + e] * system[2 * k + j * k + e]
                    )
    return model


@kernel
def _fits(optional: Vector, length: int) -> bool:
    return len(optional) == 0 or len(optional) == length


@kernel
def _weight(weights: Vector, index: int, count: int) -> float:
    return weights[index] if len(weights) else 1.0 / count


@kernel
def block_count(model: Vector, size: int) -> int:
    return len(model) // (size * QUAD * (2 + size * size))


@kernel
def root_weights(model: Vector, size: int, blocks: int) -> Vector:
    return model[blocks * size * QUAD : 2 * blocks * size * QUAD]


@kernel
def transition_matrices(
    target: int, model: Vector, size: int, blocks: int, distance: float, work: int
) -> None:
    """Write each block's matrices for one branch. `work` has room for `size` quads."""
    vector_bytes = size * QUAD_BYTES
    matrix_bytes = size * vector_bytes
    eigenvalues = address_of(model)
    terms = eigenvalues + 2 * blocks * size * QUAD * WORD
    for _ in range(blocks):
        for offset in range(0, vector_bytes, LANES_BYTES):
            exponents = lanes.load(eigenvalues + offset) * lanes.splat(distance)
            lanes.store(work + offset, lanes.expm1(exponents))
        for offset in range(0, matrix_bytes, LANES_BYTES):
            p = lanes.splat(1.0 if offset < vector_bytes else 0.0)
            for e in range(size):
                term = lanes.load(terms + e * matrix_bytes + offset)
                p = lanes.multiply_add(term, lanes.load_quad(work + e * QUAD_BYTES), p)
            lanes.store(target + offset, lanes.larger(p, lanes.splat(0.0)))
        eigenvalues += vector_bytes
        terms += size * matrix_bytes
        target += matrix_bytes
