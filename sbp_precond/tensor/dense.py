"""Dense bases that make an axis's operator diagonal, or else triangular."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._limits import MAX_DENSE_AXIS, require_memory
from .._method import Array
from ..kernels.axes import Product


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


@dataclass(frozen=True)
class Scaling:
    """Real factors for the right-hand side and the solution, and where to put the latter."""

    first: Array | None = None
    last: Array | None = None
    out: Array | None = None


def _mix(matrix: Any, x: Array, axis: int) -> Array:
    """As `along`, for a sparse matrix."""
    lines = np.moveaxis(x, axis, 0)
    mixed = matrix @ lines.reshape(len(lines), prod(lines.shape[1:]))
    return np.moveaxis(mixed.reshape(lines.shape), 0, axis)


def _complex_schur(triangle: Array) -> tuple[Any, Array]:
    """A sparse unitary G that clears the 2 x 2 blocks of a real Schur form S, and Gᴴ S G."""
    i = np.flatnonzero(np.diagonal(triangle, -1))
    rotations = sp.lil_array(sp.identity(len(triangle), complex if len(i) else float))
    if len(i):  # LAPACK's blocks have equal diagonal entries, and so this eigenvector
        above, below = triangle[i, i + 1], triangle[i + 1, i]
        a, b = np.sqrt(abs(np.array([above, below])) / (abs(above) + abs(below)))
        rotations[i, i] = rotations[i + 1, i + 1] = a
        rotations[i + 1, i] = rotations[i, i + 1] = 1j * b
    G = sp.csr_array(rotations)
    return G, np.ascontiguousarray(G.conj().T @ triangle @ G)


def _mirrored_halves(matrix: Array) -> list[Array]:
    """The operator on even and on odd functions if it is the same from both ends, else itself."""
    n, half = len(matrix), len(matrix) // 2
    if n < 8 or abs(matrix - matrix[::-1, ::-1]).max() > 1e-14 * abs(matrix).max():
        return [matrix]
    mirrored = matrix[:, ::-1]
    even = (matrix + mirrored)[: n - half, : n - half]
    even[half:] /= np.sqrt(2)
    even[:, half:] /= np.sqrt(2)
    return [even, (matrix - mirrored)[n - half :, n - half :]]


@dataclass(frozen=True)
class DenseBasis:
    """An operator as U S Uᴴ, with U unitary and the `modes` S diagonal or triangular.

    U is a real orthogonal matrix, applied by `analysis` and `synthesis`, times the sparse
    `rotations` of a complex Schur form. The eigenvectors of advection operators are too ill
    conditioned to use; Schur vectors are not.
    """

    analysis: Product
    synthesis: Product
    rotations: Any
    modes: Modes

    @classmethod
    def of(cls, matrix: Array, symmetric: bool) -> "DenseBasis":
        """Decompose a dense matrix."""
        rotations = None
        if symmetric:
            halves = _mirrored_halves(matrix)
            pairs = [la.eigh(half, driver="evd", check_finite=False) for half in halves]
            blocks = [vectors for _, vectors in pairs]
            modes = Modes(np.concatenate([values for values, _ in pairs]))
        else:
            triangle, vectors = la.schur(matrix, check_finite=False)
            rotations, triangle = _complex_schur(triangle)
            blocks, modes = [vectors], Modes(triangle.diagonal().copy(), np.triu(triangle, 1))
        folded = len(blocks) == 2
        for block in blocks if folded else ():
            block[: len(matrix) // 2] /= np.sqrt(2)
        analysis = Product([block.T for block in blocks], folded * Product.FOLD_INPUT)
        return cls(analysis, Product(blocks, folded * Product.UNFOLD_OUTPUT), rotations, modes)

    def forward(
        self, x: Array, axis: int, first: Array | None = None, out: Array | None = None
    ) -> Array:
        """The amplitudes Uᴴ (first * x). `out` is space to work in, and may be x."""
        x = self.analysis(x, axis, first, out=out)
        if self.rotations is None:
            return x
        return np.ascontiguousarray(_mix(self.rotations.conj().T, x, axis))

    def backward(self, amplitudes: Array, axis: int, real: bool, scaling: Scaling) -> Array:
        """The values U amplitudes, which may be known to be `real`."""
        if self.rotations is not None:
            amplitudes = _mix(self.rotations, amplitudes, axis)
        amplitudes = np.ascontiguousarray(amplitudes.real if real else amplitudes)
        return self.synthesis(amplitudes, axis, last=scaling.last, out=scaling.out)

    def solve(self, x: Array, axis: int, remainder: Remainder, scaling: Scaling) -> Array:
        """Invert this axis's operator plus those of the remaining axes."""
        if scaling.out is None:  # only the first stage has a scale, and must leave x alone
            scaling = replace(scaling, out=x if scaling.first is None else np.empty_like(x))
        amplitudes = remainder(self.forward(x, axis, scaling.first, scaling.out), self.modes)
        return self.backward(amplitudes, axis, np.isrealobj(x), scaling)

    def rescaled(self, a: float, b: float) -> "DenseBasis":
        """The basis of a T + b I."""
        return replace(self, modes=self.modes.rescaled(a, b))

    def singular(self) -> "DenseBasis":
        """With the null vector's mode marked."""
        return replace(self, modes=self.modes.with_null())

    def transposed(self) -> "DenseBasis":
        """The basis of Tᵀ."""
        if self.rotations is None:
            return self
        rotations = self.rotations.conj()[:, ::-1]
        return replace(self, rotations=rotations, modes=self.modes.transposed())

    def describe(self) -> str:
        """The method in words."""
        return "dense eigenvectors" if self.rotations is None else "dense Schur vectors"


def require_dense(n: int, symmetric: bool) -> None:
    """Refuse a dense basis that would take too long or not fit."""
    what = f"a dense basis for an axis of {n} points"
    if n > MAX_DENSE_AXIS:
        raise ValueError(
            f"this matrix needs {what}, and the limit is {MAX_DENSE_AXIS}; only one axis may be "
            "that long and also stretched, layered or advective, so use multigrid here"
        )
    require_memory((32 if symmetric else 80) * n**2, what)
