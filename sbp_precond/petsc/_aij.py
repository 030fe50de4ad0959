"""The CSR arrays of an AIJ matrix through PETSc's C interface.

petsc4py copies them row by row. This way one rank copies nothing, and several merge their
diagonal and off-diagonal parts in one pass.
"""

import sys
from ctypes import byref, c_char, c_int, c_int64, c_void_p
from typing import Any

import numpy as np

from .._method import Array
from ._runtime import c_call, petsc

_MAT_INITIAL_MATRIX = 0


class _LocalMatrix:
    """A reference to a sequential AIJ matrix of this rank's rows."""

    def __init__(self, mat: Any) -> None:
        self.handle = c_void_p()
        if mat.getType() == "seqaij":
            c_call("PetscObjectReference", c_void_p(mat.handle))
            self.handle = c_void_p(mat.handle)
        else:
            c_call(
                "MatMPIAIJGetLocalMat",
                c_void_p(mat.handle),
                _MAT_INITIAL_MATRIX,
                byref(self.handle),
            )

    def view(self, address: c_void_p, count: int, dtype: Any) -> Array:
        """An array in the matrix's memory, which keeps the matrix alive."""
        if not count:
            return np.empty(0, dtype)
        memory: Any = (c_char * (count * np.dtype(dtype).itemsize)).from_address(address.value or 0)
        memory.owner = self
        return np.frombuffer(memory, dtype)

    def __del__(self) -> None:
        if not sys.is_finalizing() and not petsc().Sys.isFinalized():
            c_call("MatDestroy", byref(self.handle))


def aij_arrays(mat: Any) -> tuple[Array, Array, Array]:
    """Row pointers, global columns and values. On one rank they are the matrix's own."""
    local = _LocalMatrix(mat)
    indptr, indices, data = c_void_p(), c_void_p(), c_void_p()
    outputs = (byref(c_int64()), byref(indptr), byref(indices), byref(c_int()))
    structure = (local.handle, c_int64(0), False, False, *outputs)
    c_call("MatGetRowIJ", *structure)
    c_call("MatSeqAIJGetArrayRead", local.handle, byref(data))
    pointers = local.view(indptr, mat.getLocalSize()[0] + 1, petsc().IntType)
    columns = local.view(indices, int(pointers[-1]), petsc().IntType)
    values = local.view(data, columns.size, np.float64)
    # For this format the arrays are the storage itself, and stay valid once they are given back.
    c_call("MatSeqAIJRestoreArrayRead", local.handle, byref(data))
    c_call("MatRestoreRowIJ", *structure)
    return pointers, columns, values
