"""The existing solvers under SciPy: SuperLU and PyAMG. A pickle holds their matrix alone."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ._errors import SingularError
from ._existing import Existing, Role
from ._method import Vector
from .parallel.rows import Rows

_TOO_SMALL = 5000  # rows that SuperLU factorises sooner than PyAMG sets up and iterates
_COARSEST = 300  # rows of the level that is inverted
_SWAMPED, _MOST_SWAMPED = 2, 0.1  # Gauss-Seidel diverges where couplings are twice the diagonal
_PIVOT = 0.1  # of its column's largest entry: UMFPACK's threshold, which keeps the fill low
# By default SuperLU pads small supernodes with zeros, which nearly doubles the time for some VᵀKV.
_BLOCKS = {"relax": 1, "panel_size": 8}
_LARGEST_INDEX = 2**31 - 1  # both libraries count entries in 32 bits


def _delivered(x: Vector, out: Vector | None) -> Vector:
    if out is None:
        return x
    out[:] = x
    return out


def _own_copy(csr: Any) -> Any:
    indices = (array.astype(np.int32) for array in (csr.indices, csr.indptr))
    copy = sp.csr_array((csr.data.copy(), *indices), shape=csr.shape)
    copy.sort_indices()
    return copy


@dataclass(frozen=True)
class Factorisation:
    """SuperLU, with no pivoting if the matrix is `definite`."""

    matrix: Any
    definite: bool
    name = "SuperLU"

    @cached_property
    def factors(self) -> Any:
        """Those of the transpose, whose columns the rows already are."""
        from scipy.sparse.linalg import splu

        csr, pivot = self.matrix, 0.0 if self.definite else _PIVOT
        transposed = sp.csc_matrix((csr.data, csr.indices, csr.indptr), shape=csr.shape)
        # Minimum degree on A + Aᵀ fills least, but only while the pivots stay on the diagonal.
        strong = (
            self.definite
            or (abs(csr.diagonal()) >= _PIVOT * abs(csr).max(axis=1).toarray().ravel()).all()
        )
        order = "MMD_AT_PLUS_A" if strong else "COLAMD"
        try:
            return splu(
                transposed, order, pivot, **_BLOCKS, options={"SymmetricMode": bool(strong)}
            )
        except RuntimeError as error:
            raise SingularError(f"SuperLU found the matrix singular ({error})") from None

    def apply(self, b: Vector, transpose: bool = False, out: Vector | None = None) -> Vector:
        """As `Method.apply`."""
        return _delivered(self.factors.solve(b, "N" if transpose else "T"), out)


@dataclass(frozen=True)
class Multigrid:
    """One V-cycle of PyAMG's classical multigrid, whose set-up draws no random numbers.

    `matrix` is the given one times `factor`. PyAMG prints a line for each coupling above 1e15.
    """

    matrix: Any
    factor: float
    name = "PyAMG"

    @cached_property
    def cycle(self) -> Any:
        """The hierarchy."""
        import pyamg

        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            strength = "classical", {"theta": 0.25, "norm": "min"}
            solver = pyamg.ruge_stuben_solver(
                self.matrix, strength, ("RS", {"second_pass": True}), max_coarse=_COARSEST
            )
        sizes = [level.A.shape[0] for level in solver.levels]
        if sizes[-1] > _TOO_SMALL // 2 or not all(
            np.isfinite(level.A.data).all() for level in solver.levels
        ):
            raise SingularError("PyAMG could not coarsen the matrix")
        return solver

    @cached_property
    def _transposed(self) -> Any:
        from pyamg.multilevel import MultilevelSolver
        from pyamg.relaxation.smoothing import change_smoothers

        levels = [MultilevelSolver.Level() for _ in self.cycle.levels]
        for level, original in zip(levels, self.cycle.levels, strict=True):
            vars(level).update(vars(original), A=original.A.T.tocsr())
        smoother = "gauss_seidel", {"sweep": "symmetric"}
        change_smoothers(solver := MultilevelSolver(levels), smoother, smoother)
        return solver

    def apply(self, b: Vector, transpose: bool = False, out: Vector | None = None) -> Vector:
        """As `Method.apply`."""
        if not np.isfinite(b).all():  # PyAMG's norms would raise
            return _delivered(np.full(len(b), np.nan), out)
        solver = self._transposed if transpose else self.cycle
        with np.errstate(all="ignore"):  # its norms, which decide nothing, may overflow
            return _delivered(solver.solve(b, maxiter=1, tol=0) * self.factor, out)


class SciPySolvers:
    """The `Solvers` of one process."""

    def direct(self, rows: Rows, symmetric: bool, role: Role) -> Existing | None:
        """SuperLU."""
        if rows.comm.size > 1 or rows.csr.nnz > _LARGEST_INDEX:
            return None
        solver = Factorisation(_own_copy(rows.csr), symmetric)
        return solver if solver.factors else None

    def multigrid(self, rows: Rows, symmetric: bool, role: Role) -> Existing | None:
        """PyAMG."""
        if rows.comm.size > 1 or rows.csr.shape[0] < _TOO_SMALL or rows.csr.nnz > _LARGEST_INDEX:
            return None
        if not ((diagonal := rows.csr.diagonal()) > 0).all():  # it would fail, and print at length
            return None
        csr = rows.csr
        swamped = (
            np.maximum.reduceat(abs(csr.data[: csr.nnz]), csr.indptr[:-1]) > _SWAMPED * diagonal
        )
        if swamped.mean() > _MOST_SWAMPED:  # and so it would here
            return None
        matrix, factor = _own_copy(rows.csr), 2.0 ** -int(np.log2(diagonal.max()))
        matrix.data *= factor
        solver = Multigrid(matrix, factor)
        return solver if solver.cycle else None
