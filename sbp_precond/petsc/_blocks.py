"""Find the columns of a KSPMatSolve that PETSc would take for solved, and that are not.

A method that takes the block whole calls no hook and shows the preconditioner no solver. So each
block is judged by itself, and the two methods of PETSc's own are stopped in the way they heed:
`preonly` asks the PC whether it has failed, and `richardson` only once its norm is not finite.
"""

import ctypes
from typing import Any, NamedTuple

import numpy as np

from .._method import Array, Traits
from ..parallel.comm import Comm
from ._matrix import Product
from ._runtime import c_call
from ._watch import INCOMPATIBLE, NEVER_SMALL

_UNKNOWN_RTOL = 1e-5
"""PETSc's default, for a solver that cannot be asked."""
_BLIND = 1000
"""M r this much smaller than r meets that tolerance while r is `NEVER_SMALL`. Both are relative."""
_SET_INF = 33
"""MATOP_SET_INF."""
_ITERATE = "sbp_precond_iterate"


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


class Verdict(NamedTuple):
    """On one block. The solver's tolerance is not known, so only what none would excuse fails."""

    complaint: tuple[str, str] | None = None
    """The topic and text of what the user must be told."""
    fails: bool = False
    stops: bool = False
    """Whether an iteration may be running, which must be given a result that is not finite."""


class Block:
    """The columns that M is about to be applied to. Every method is collective.

    They are right-hand sides, or the residuals of `richardson`. Of a residual little may be left
    but its part outside the range, so that is held against the right-hand side it stems from.
    """

    def __init__(self, comm: Comm, A: Any, given: Any, results: Array, transpose: bool) -> None:
        self._comm, self._A, self._transpose = comm, A, transpose
        self._B, self._results = given.getDenseArray(readonly=True), results
        self._X = _iterate(A, given)
        # The user's own block may once have been a product too, but `preonly` starts from zeros.
        self._may_be_given = self._X is None or not comm.any(results.any())

    def judge(self, traits: Traits, singular: bool) -> Verdict:
        """Once M has been applied. `singular` says that the traits are those of a singular A."""
        if not singular and self._may_be_given:
            return Verdict()
        sizes = scales = self._norms(self._B)
        if self._X is not None:
            scales = np.maximum(sizes, self._norms(self._B + self._times_A(self._X)))
        if singular and (outside := self._outside_the_range(traits)) is not None:
            share = _largest(outside, scales, _UNKNOWN_RTOL)
            fails = bool(_largest(outside, sizes if self._may_be_given else scales, NEVER_SMALL))
            if share or fails:
                complaint = ("incompatible", INCOMPATIBLE.format(share)) if share else None
                return Verdict(complaint, fails, self._X is not None and share > NEVER_SMALL)
        if self._X is None or self._may_be_given:
            return Verdict()
        blind = _BLIND * self._norms(self._results) * scales < sizes * self._norms(self._X)
        residual = _largest(sizes * blind, scales, NEVER_SMALL)
        return Verdict(("stalled", _UNSEEN.format(residual)) if residual else None)

    def _outside_the_range(self, traits: Traits) -> Array | None:
        """The size of that part of each column, if it is known and the user has not waived it."""
        if self._A.getNullSpace() if self._transpose else self._A.getTransposeNullSpace():
            return None
        if (null := traits.right_null if self._transpose else traits.left_null) is not None:
            return np.linalg.norm(self._comm.sum(null @ self._B), axis=0)
        return self._norms(self._B - self._times_A(self._results)) if traits.exact else None

    def _norms(self, columns: Array) -> Array:
        return np.sqrt(self._comm.sum(np.square(columns).sum(axis=0)))

    def _times_A(self, X: Array) -> Array:
        product, products = Product(self._A), np.empty(X.shape, order="F")
        multiply = self._A.multTranspose if self._transpose else self._A.mult
        for column, out in zip(X.T, products.T, strict=True):
            product.run(multiply, column, out)
        product.destroy()
        return products


def _largest(parts: Array, wholes: Array, allowed: float) -> float:
    """The largest share that a part has of its whole, or 0 if that is allowed."""
    over = parts > allowed * wholes
    return float((parts[over] / wholes[over]).max(initial=0))


def _iterate(A: Any, block: Any) -> Array | None:
    """The X of a block that was formed from A X, as a residual is."""
    handle, left, right = ctypes.c_void_p(block.handle), ctypes.c_void_p(), ctypes.c_void_p()
    c_call("MatProductGetMats", handle, ctypes.byref(left), ctypes.byref(right), None)
    if left.value != A.handle:
        return None
    c_call("PetscObjectCompose", handle, _ITERATE.encode(), right)  # for petsc4py to wrap it
    X = block.query(_ITERATE)
    block.compose(_ITERATE, None)
    like = X.getType() == block.getType() and X.getSize() == block.getSize()
    iterate = X.getDenseArray(readonly=True).copy() if like else None
    X.destroy()
    return iterate


_UNSEEN = (
    "the preconditioner hardly sees a true relative residual of {:.1e}, so this block solve may "
    "stop too soon; check that the right-hand sides are compatible, and use -ksp_norm_type "
    "unpreconditioned, or -ksp_type gmres, which is checked column by column"
)
