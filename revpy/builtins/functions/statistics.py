"""Summaries of a vector of numbers."""

import numpy as np

from revpy.builtins.functions.operators import ratio_type, sum_type
from revpy.graph.types import PROBABILITY, RevType
from revpy.language.annotations import Real, RealPos, Reals, RealsPos
from revpy.language.registry import function
from revpy.machine.buffers import Buffer, new_vector, total


def _element(x: RevType) -> RevType:
    return x.innermost


@function("sum", returns=lambda x: sum_type(x.innermost))
def sum_of(x: Reals) -> Real:
    """The sum of the elements.

    Example:
        sum([2, 4, 9])
    """
    return total(x)


@function("mean", returns=lambda x: ratio_type(x.innermost))
def mean(x: Reals) -> Real:
    """The arithmetic mean.

    Example:
        mean([2, 4, 9])
    """
    return total(x) / len(x) if len(x) else np.nan


@function("geometricMean")
def geometric_mean(x: RealsPos) -> RealPos:
    """The exponential of the mean logarithm.

    Example:
        geometricMean([1, 100])
    """
    logs = 0.0
    for value in x:
        logs += np.log(value)
    return np.exp(logs / len(x)) if len(x) else np.nan


def _median_type(x: RevType) -> RevType:
    return PROBABILITY if x.innermost is PROBABILITY else ratio_type(x.innermost)


@function("median", returns=_median_type, compiled=False)
def median(x: Reals) -> Real:
    """The middle element, or the mean of the middle two.

    Example:
        median([2, 4, 9])
    """
    return float(np.median(x)) if len(x) else np.nan


@function("max", returns=_element)
def maximum(x: Reals) -> Real:
    """The largest element.

    Example:
        max([2, 4, 9])
    """
    largest = x[0] if len(x) else np.nan
    for value in x:
        largest = value if value > largest or np.isnan(value) else largest
    return largest


@function("min", returns=_element)
def minimum(x: Reals) -> Real:
    """The smallest element.

    Example:
        min([2, 4, 9])
    """
    smallest = x[0] if len(x) else np.nan
    for value in x:
        smallest = value if value < smallest or np.isnan(value) else smallest
    return smallest


@function("var")
def variance(x: Reals) -> RealPos:
    """The sample variance, Σ(xᵢ − mean)²/(n − 1).

    Example:
        var([2, 4, 9])
    """
    centre, squares = mean(x), 0.0
    for value in x:
        squares += (value - centre) ** 2
    return squares / (len(x) - 1) if len(x) > 1 else np.nan


@function("stdev")
def standard_deviation(x: Reals) -> RealPos:
    """The square root of the sample variance.

    Example:
        stdev([2, 4, 9])
    """
    return np.sqrt(variance(x))


@function("normalize")
def normalize(out: Buffer, x: RealsPos, sum: RealPos = 1.0) -> RealsPos:
    """The vector scaled so that its elements add up to `sum`.

    Example:
        normalize([1, 3], 100)
    """
    scaled, before = new_vector(out, len(x)), total(x)
    for i in range(len(x)):
        scaled[i] = x[i] / before * sum
    return scaled
