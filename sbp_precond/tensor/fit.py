"""A separable operator that stands in for a matrix."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._method import Vector
from .axis import Axis

SINGULAR_ROW_SUM = 1e-13
"""If no row's sum is above this part of its size, the constants are a null vector."""


def quotient(a: Vector, b: Vector, out: Vector | None = None) -> Vector:
    """a / b, and zero where b is, as it is in pinned rows."""
    with np.errstate(divide="ignore", invalid="ignore"):
        result = np.divide(a, b, out=out)
    result[b == 0] = 0
    return result


@dataclass(frozen=True)
class Fit:
    """``A ≈ diag(row_scale) (T₀ ⊕ T₁ ...) diag(column_scale)`` on the active points.

    Every separable matrix has this form with no column scale, however its rows are scaled:
    K₀ ⊗ M₁ + M₀ ⊗ K₁ is (M₀ ⊗ M₁)(M₀⁻¹K₀ ⊕ M₁⁻¹K₁).

    Attributes
    ----------
    symmetric
        Whether A is symmetric in the same row weights as the fit.
    singular
        Whether the row sums of A, and so those of the T, are all zero.
    quality
        How close the fit is, in words.
    """

    axes: Sequence[Axis]
    row_scale: Vector
    column_scale: Vector | None
    symmetric: bool
    singular: bool
    quality: str
    warning: str | None = None
