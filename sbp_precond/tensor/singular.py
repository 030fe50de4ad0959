"""Solving on the complement of a null vector."""

from dataclasses import dataclass

import numpy as np

from .._method import Vector
from ..parallel.comm import Comm


@dataclass(frozen=True)
class Deflation:
    """The two projections around the inverse of a matrix with one null vector.

    The right-hand side loses its part along `removed`, which leaves it orthogonal to `left`, and
    the solution loses its part along `right`. With ``removed = right / row weights``, a symmetric
    semidefinite inverse stays so. ``left · removed`` and ``right · right`` are 1.
    """

    comm: Comm
    left: Vector
    removed: Vector
    right: Vector

    @classmethod
    def of(cls, comm: Comm, left: Vector, right: Vector, weights: Vector | None) -> "Deflation":
        """From the null vectors of the matrix's transpose and of the matrix. Collective."""

        def unit(v: Vector) -> Vector:
            v = v / comm.max(abs(v).max(initial=0))
            return v / np.sqrt(comm.sum(v @ v))

        left, right = unit(left), unit(right)
        removed = right if weights is None else right / weights
        return cls(comm, left, removed / comm.sum(left @ removed), right)

    def _project(self, v: Vector, test: Vector, direction: Vector) -> Vector:
        result = direction * -self.comm.sum(test @ v)
        result += v
        return result

    def before(self, b: Vector, transpose: bool) -> Vector:
        """The compatible part of a right-hand side."""
        pair = (self.right, self.right) if transpose else (self.left, self.removed)
        return self._project(b, *pair)

    def after(self, x: Vector, transpose: bool) -> Vector:
        """A solution without its part in the null space."""
        pair = (self.removed, self.left) if transpose else (self.right, self.right)
        return self._project(x, *pair)
