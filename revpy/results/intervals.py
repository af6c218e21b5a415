"""Credible intervals."""

import numpy as np
from numpy.typing import ArrayLike


def hpd(samples: ArrayLike, mass: float = 0.95) -> tuple[float, float]:
    """The shortest interval that holds `mass` of the samples, rounded to a whole number of them."""
    ordered = np.sort(samples)
    inside = min(max(int(mass * len(ordered) + 0.5), 1), len(ordered))
    first = int(np.argmin(ordered[inside - 1 :] - ordered[: len(ordered) - inside + 1]))
    return float(ordered[first]), float(ordered[first + inside - 1])
