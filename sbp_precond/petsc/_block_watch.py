"""Find the columns of a KSPMatSolve that lie outside the range of a singular matrix.

A method that takes the block whole calls no hook and shows the preconditioner no solver. So the
blocks themselves are judged, and only the PC's failed reason can keep the KSP from converging.
"""

import ctypes
from typing import Any

import numpy as np

from .._method import Array, Traits
from ..parallel.comm import Comm
from ._runtime import c_call

_UNKNOWN_RTOL = 1e-5
"""PETSc's default, for a solver that cannot be asked."""
_LEFT_OVER = 1e-9
"""Of an earlier column, rounding may leave this much of a residual outside the range."""
_SET_INF = 33
"""MATOP_SET_INF."""


@ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p)
def _spoilt_already(handle: int) -> int:
    c_call("MatSetOperation", ctypes.c_void_p(handle), _SET_INF, None)
    return 0


def let_fail(results: Any) -> None:
    """A failed solve fills its block with inf, for which PETSc 3.18 lacks a method and aborts."""
    handle, present = ctypes.c_void_p(results.handle), ctypes.c_void_p()
    c_call("MatGetOperation", handle, _SET_INF, ctypes.byref(present))
    if not present:
        c_call("MatSetOperation", handle, _SET_INF, _spoilt_already)


class BlockWatch:
    """The blocks that one preconditioner is applied to. Every method is collective."""

    def __init__(self, comm: Comm, traits: Traits) -> None:
        self._comm, self._traits, self._scales = comm, traits, np.empty(0)

    def incompatible(self, A: Any, B: Array, X: Array, transpose: bool) -> Array:
        """The share of each column of B that no solution can produce, if known and too large.

        X is M B. A column may be a residual, whose right-hand side came in an earlier block.
        """
        traits, shares = self._traits, np.zeros(B.shape[1])
        null = traits.right_null if transpose else traits.left_null
        if A.getNullSpace() if transpose else A.getTransposeNullSpace():
            return shares
        if null is not None:
            excess = np.linalg.norm(self._comm.sum(null @ B), axis=0)
        elif traits.singular and traits.exact:
            excess = self._norms(B - _products(A, X, transpose))
        else:
            return shares
        norms = self._norms(B)
        self._scales = np.maximum(norms, self._scales if len(self._scales) == len(norms) else 0)
        wrong = excess > np.maximum(_UNKNOWN_RTOL * norms, _LEFT_OVER * self._scales)
        return np.divide(excess, norms, out=shares, where=wrong)

    def _norms(self, block: Array) -> Array:
        return np.sqrt(self._comm.sum(np.square(block).sum(axis=0)))


def _products(A: Any, X: Array, transpose: bool) -> Array:
    products, (x, y) = np.empty_like(X), A.createVecs()
    for column, product in zip(X.T, products.T, strict=True):
        x.array[:] = column
        (A.multTranspose if transpose else A.mult)(x, y)
        product[:] = y.array_r
    x.destroy()
    y.destroy()
    return products
