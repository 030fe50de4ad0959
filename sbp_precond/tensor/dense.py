"""Dense bases that make an axis's operator diagonal, or else triangular."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import prod

import numpy as np
import scipy.linalg as la

from .._limits import MAX_DENSE_AXIS, require_memory
from .._method import Array


@dataclass(frozen=True)
class Modes:
    """An axis's operator in some basis: diagonal, or upper triangular with `coupling` above."""

    values: Array
    coupling: Array | None = None
    null: int | None = None
    """The mode of the null vector, if the whole system is singular."""

    def rescaled(self, a: float, b: float) -> "Modes":
        """The modes of a T + b I."""
        coupling = None if self.coupling is None else a * self.coupling
        return Modes(a * self.values + b, coupling)

    def with_null(self) -> "Modes":
        """With the value nearest to zero marked, and made exact."""
        null = int(abs(self.values).argmin())
        return replace(self, values=self.values * (np.arange(len(self.values)) != null), null=null)

    def transposed(self) -> "Modes":
        """The modes of the transposed operator, in reverse order so as to stay upper triangular."""
        coupling = None if self.coupling is None else self.coupling.T[::-1, ::-1].copy()
        null = None if self.null is None else len(self.values) - 1 - self.null
        return Modes(self.values[::-1].copy(), coupling, null)


Remainder = Callable[[Array, Modes], Array]
"""Solves along the remaining axes, for amplitudes of the given modes, which it may overwrite."""


def along(matrix: Array, x: Array, axis: int) -> Array:
    """Multiply every line of x along an axis by a matrix."""
    outer, inner = prod(x.shape[:axis]), prod(x.shape[axis + 1 :])
    shape = (*x.shape[:axis], len(matrix), *x.shape[axis + 1 :])
    if inner == 1:
        return (x.reshape(outer, x.shape[axis]) @ matrix.T).reshape(shape)
    return np.matmul(matrix, x.reshape(outer, x.shape[axis], inner)).reshape(shape)


def decompose(matrix: Array, symmetric: bool) -> tuple[Array, Modes]:
    """A unitary U and the modes S of ``matrix = U S Uᴴ``.

    The eigenvectors of advection operators are too ill conditioned to use; Schur vectors are not.
    """
    if symmetric:
        values, vectors = la.eigh(matrix, driver="evd", check_finite=False)
        return np.ascontiguousarray(vectors), Modes(values)
    triangle, vectors = la.schur(matrix, check_finite=False)
    if np.diagonal(triangle, -1).any():
        triangle, vectors = la.rsf2csf(triangle, vectors, check_finite=False)
    return np.ascontiguousarray(vectors), Modes(triangle.diagonal().copy(), np.triu(triangle, 1))


def require_dense(n: int, symmetric: bool) -> None:
    """Refuse a dense basis that would take too long or not fit."""
    what = f"a dense basis for an axis of {n} points"
    if n > MAX_DENSE_AXIS:
        raise ValueError(
            f"this matrix needs {what}, and the limit is {MAX_DENSE_AXIS}; only one axis may be "
            "that long and also stretched, layered or advective, so use multigrid here"
        )
    require_memory((32 if symmetric else 80) * n**2, what)


@dataclass(frozen=True)
class DenseBasis:
    """Eigenvectors or Schur vectors, applied by matrix products."""

    vectors: Array
    modes: Modes

    def solve(self, x: Array, axis: int, remainder: Remainder) -> Array:
        """Invert this axis's operator plus those of the remaining axes."""
        amplitudes = remainder(along(self.vectors.conj().T, x, axis), self.modes)
        return like(x, along(self.vectors, amplitudes, axis))

    def rescaled(self, a: float, b: float) -> "DenseBasis":
        """The basis of a T + b I."""
        return replace(self, modes=self.modes.rescaled(a, b))

    def transposed(self) -> "DenseBasis":
        """The basis of Tᵀ."""
        return DenseBasis(self.vectors.conj()[:, ::-1].copy(), self.modes.transposed())

    def describe(self) -> str:
        """The method in words."""
        return "dense eigenvectors" if self.modes.coupling is None else "dense Schur vectors"


def like(x: Array, y: Array) -> Array:
    """y, without the rounding in its imaginary part if x is real."""
    return y if np.iscomplexobj(x) else np.ascontiguousarray(y.real)
