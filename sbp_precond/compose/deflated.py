"""Solving on the complement of a null space."""

from dataclasses import dataclass, replace

import numpy as np

from .._method import Array, Lines, Method, Traits, Vector, around
from ..fit.null import orthonormal
from ..parallel.comm import Comm


@dataclass(frozen=True)
class Deflated:
    """Two projections around a method that solves compatible systems.

    The right-hand side loses its part along the rows of `removed`, which leaves it orthogonal to
    `left`, and the solution loses its part along `right`. Both projections are orthogonal, so they
    are safe even where the left null vectors are orthogonal to the right ones, and an exact method
    becomes the pseudo-inverse. Only for a matrix that is symmetric in row weights w is `removed`
    right / w instead, which keeps the method symmetric in them.
    """

    comm: Comm
    inner: Method
    traits: Traits
    left: Array
    removed: Array
    right: Array

    @classmethod
    def of(
        cls, comm: Comm, inner: Method, left: Array, right: Array, row_weights: Vector | None = None
    ) -> "Deflated":
        """From rows that span the null spaces of Aᵀ and of A. Collective."""
        same, right = left is right, orthonormal(comm, right)
        removed = left = right if same else orthonormal(comm, left)
        if row_weights is not None:
            removed = orthonormal(comm, right / row_weights)
            removed = np.linalg.solve(comm.sum(removed @ left.T), removed)
        traits = replace(inner.traits, left_null=left, right_null=right, singular=True)
        return cls(comm, inner, traits, left, removed, right)

    def _part(self, v: Vector, test: Array, along: Vector) -> Vector:
        shares = self.comm.sum(test @ v)
        return along[0] * shares[0] if len(shares) == 1 else shares @ along

    def apply(self, b: Vector, transpose: bool = False, out: Vector | None = None) -> Vector:
        """As `Method.apply`."""
        before, after = (self.left, self.removed), (self.right, self.right)
        if transpose:
            before, after = after, before[::-1]
        part = self._part(b, *before)
        x = self.inner.apply(np.subtract(b, part, out=part), transpose, out)
        x -= self._part(x, *after)
        return x

    def describe(self) -> Lines:
        """As `Method.describe`."""
        count = len(self.right)
        space = "one null vector" if count == 1 else f"{count} null vectors"
        return around("deflated", f"singular; solved on the complement of {space}", self.inner)
