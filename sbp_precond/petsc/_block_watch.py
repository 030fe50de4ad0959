"""Find the columns of a KSPMatSolve that lie outside the range of a singular matrix.

A method that takes the block whole calls no hook and shows the preconditioner no solver. So the
blocks themselves are judged. Only `preonly` then asks the PC whether it has failed.
"""

import ctypes
from typing import Any

import numpy as np

from .._method import Array, Traits
from ..parallel.comm import Comm
from ._matrix import Product
from ._runtime import c_call

_UNKNOWN_RTOL = 1e-5
"""PETSc's default, for a solver that cannot be asked."""
_LEFT_OVER = 1e-9
"""Of a right-hand side, rounding may add this much to its residual's part outside the range."""
_SET_INF = 33
"""MATOP_SET_INF."""


@ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p)
def _leave_as_it_is(handle: int) -> int:
    c_call("MatSetOperation", ctypes.c_void_p(handle), _SET_INF, None)
    return 0


def let_fail(results: Any) -> None:
    """A failed solve fills its block with inf, for which PETSc 3.18 lacks a method and aborts."""
    handle, present = ctypes.c_void_p(results.handle), ctypes.c_void_p()
    c_call("MatGetOperation", handle, _SET_INF, ctypes.byref(present))
    if not present:
        c_call("MatSetOperation", handle, _SET_INF, _leave_as_it_is)


class BlockWatch:
    """The blocks that one preconditioner is applied to. Every method is collective."""

    def __init__(self, comm: Comm, traits: Traits) -> None:
        self._comm, self._traits = comm, traits
        self._scales, self._parts = np.empty(0), np.empty(0)

    def incompatible(self, A: Any, B: Array, X: Array, transpose: bool) -> Array:
        """The share of each right-hand side that no solution can produce, if known and too large.

        X is M B. A column of B may be a residual. It then has the same part outside the range as in
        the block before, and is held against that block's size.
        """
        traits = self._traits
        null = traits.right_null if transpose else traits.left_null
        if A.getNullSpace() if transpose else A.getTransposeNullSpace():
            return np.zeros(0)
        if null is not None:
            parts = self._comm.sum(null @ B)
        elif traits.singular and traits.exact:
            parts = self._norms(B - _products(A, X, transpose))[None]
        else:
            return np.zeros(0)
        scales, excess = self._norms(B), np.linalg.norm(parts, axis=0)
        if parts.shape == self._parts.shape:
            same = np.linalg.norm(parts - self._parts, axis=0) <= _LEFT_OVER * self._scales
            scales = np.maximum(scales, same * self._scales)
        self._scales, self._parts = scales, parts
        wrong = excess > _UNKNOWN_RTOL * scales
        return excess[wrong] / scales[wrong]

    def _norms(self, block: Array) -> Array:
        return np.sqrt(self._comm.sum(np.square(block).sum(axis=0)))


def _products(A: Any, X: Array, transpose: bool) -> Array:
    product, multiply = Product(A), A.multTranspose if transpose else A.mult
    products = np.empty(X.shape, order="F")
    for column, out in zip(X.T, products.T, strict=True):
        product.run(multiply, column, out)
    product.destroy()
    return products
