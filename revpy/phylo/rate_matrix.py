"""Reversible rate matrices and their eigensystems, as flat vectors.

A rate matrix on k states is its k² rates by row, then its k stationary frequencies. An eigensystem
is k eigenvalues, the k frequencies, and the k² elements of the orthogonal V with
Q = Π^(−½) V Λ Vᵀ Π^(½).
"""

import numpy as np

from revpy.machine.buffers import Buffer, Scratch, fill, new_matrix, new_vector, scratch_matrix
from revpy.machine.kernels import Matrix, Vector, kernel


@kernel
def state_count(length: int) -> int:
    """k, from the length k² + k of a rate matrix or k² + 2k of an eigensystem."""
    return int(np.sqrt(length))


@kernel
def reversible(out: Buffer, exchange_rates: Vector, frequencies: Vector) -> Vector:
    """Qᵢⱼ = rᵢⱼπⱼ, scaled to one expected change in unit time. The rates r go by row, i < j."""
    k = len(frequencies)
    q = fill(new_vector(out, k * k + k), 0.0)
    if 2 * len(exchange_rates) != k * (k - 1):
        return fill(q, np.nan)
    pair, flow = 0, 0.0
    for i in range(k):
        q[k * k + i] = frequencies[i]
        for j in range(i + 1, k):
            q[i * k + j] = exchange_rates[pair] * frequencies[j]
            q[j * k + i] = exchange_rates[pair] * frequencies[i]
            q[i * k + i] -= q[i * k + j]
            q[j * k + j] -= q[j * k + i]
            flow += 2.0 * frequencies[i] * q[i * k + j]
            pair += 1
    for i in range(k * k):
        q[i] /= flow
    return q


@kernel
def _jacobi(a: Matrix, v: Vector) -> None:
    """Rotate the symmetric `a` until it is diagonal, and gather the rotations in `v`."""
    k = len(a)
    for _sweep in range(50):
        rotated = False
        for p in range(k):
            for q in range(p + 1, k):
                if not abs(a[p, q]) > 1e-17 * (abs(a[p, p]) + abs(a[q, q])):
                    continue
                rotated = True
                theta = 0.5 * (a[q, q] - a[p, p]) / a[p, q]
                tangent = np.copysign(1.0, theta) / (abs(theta) + np.sqrt(theta * theta + 1.0))
                c = 1.0 / np.sqrt(tangent * tangent + 1.0)
                s = tangent * c
                for i in range(k):
                    a[i, p], a[i, q] = c * a[i, p] - s * a[i, q], s * a[i, p] + c * a[i, q]
                    x, y = v[i * k + p], v[i * k + q]
                    v[i * k + p], v[i * k + q] = c * x - s * y, s * x + c * y
                for i in range(k):
                    a[p, i], a[q, i] = c * a[p, i] - s * a[q, i], s * a[p, i] + c * a[q, i]
                a[p, q] = a[q, p] = 0.0
        if not rotated:
            return


@kernel
def eigensystems(out: Buffer, work: Scratch, matrices: Matrix) -> Matrix:
    """The eigensystem of the rate matrix in each row."""
    k = state_count(matrices.shape[1])
    systems = new_matrix(out, len(matrices), k * k + 2 * k)
    symmetric = scratch_matrix(work, k, k)
    for row in range(len(matrices)):
        q, system = matrices[row], fill(systems[row], 0.0)
        for i in range(k):
            system[k + i] = q[k * k + i]
            system[2 * k + i * k + i] = 1.0
            for j in range(k):
                symmetric[i, j] = q[i * k + j] if i == j else np.sqrt(q[i * k + j] * q[j * k + i])
        _jacobi(symmetric, system[2 * k :])
        for i in range(k):
            system[i] = min(symmetric[i, i], 0.0)
    return systems


def transition_probabilities(system: Vector, distance: float) -> Matrix:
    """e^(Q × distance), from an eigensystem."""
    k = state_count(len(system))
    scale, v = np.sqrt(system[k : 2 * k]), system[2 * k :].reshape(k, k)
    change = (v * np.expm1(system[:k] * distance)) @ v.T * scale / scale[:, None]
    return np.maximum(np.eye(k) + change, 0.0)
