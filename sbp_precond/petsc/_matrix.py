"""Read this rank's rows out of a PETSc matrix."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._limits import require_memory
from .._method import Vector
from ..parallel.comm import Comm
from ..parallel.rows import Rows
from ._aij import aij_arrays
from ._dmda import Boxes, find_boxes
from ._runtime import petsc

PROBLEM_KEY = "sbp_precond_problem"
"""The attribute under which an assembled matrix remembers its problem."""

Grid = tuple[int, ...]


def read_rows(pc: Any, comm: Comm, grid: Grid | None) -> tuple[Rows, Grid | None]:
    """The rows of the PC's Pmat, and the grid if the user, a DMDA or a problem gives one.

    The rows may share the matrix's memory, so nothing may hold on to them after set-up.
    """
    mat = pc.getOperators()[1]
    _require_entries(mat)
    boxes = find_boxes(pc, mat, comm)
    _require_one_field(mat, boxes, grid)
    if boxes and grid and grid != boxes.grid:
        if not boxes.natural:
            raise ValueError(
                f"the grid {grid} differs from the DMDA's, which is {boxes.grid} with the slowest "
                "axis first; leave -pc_sbp_grid out"
            )
        boxes = None
    elif boxes:
        grid = boxes.grid
    elif grid is None and (problem := mat.getAttr(PROBLEM_KEY)) is not None:
        grid = problem.grid

    # SBAIJ stores half of each row, and the rarer formats cannot hand out rows at all.
    kind = mat.getType()
    readable = "dense" in kind or ("aij" in kind and "sbaij" not in kind)
    source = mat if readable else mat.convert("aij", petsc().Mat())
    try:
        with comm.together():
            csr = _local_csr(source, boxes)
    finally:
        if source is not mat:
            source.destroy()
    box = boxes.box if boxes and len(boxes.grid) > 1 else None
    return Rows(comm, csr, lambda x: multiply(mat, x), box), grid


def multiply(mat: Any, x: Vector, transpose: bool = False) -> Vector:
    """This rank's part of A x or Aᵀ x. Collective."""
    right, left = mat.createVecs()
    try:
        right.setArray(x)
        (mat.multTranspose if transpose else mat.mult)(right, left)
        return np.array(left.array_r)
    finally:
        # Left to the garbage collector, parallel objects would pile up until PETSc ends.
        right.destroy()
        left.destroy()


def _local_csr(mat: Any, boxes: Boxes | None) -> Any:
    entries = mat.getInfo(petsc().Mat.InfoType.LOCAL)["nz_used"]
    if mat.getType() != "seqaij":
        require_memory(12 * entries, "a copy of this rank's rows")
    plain = mat.getType() in ("seqaij", "mpiaij")
    indptr, indices, data = aij_arrays(mat) if plain else mat.getValuesCSR()
    csr = sp.csr_array((data, indices, indptr), shape=(indptr.size - 1, mat.getSize()[1]))
    if "dense" in mat.getType():
        csr.eliminate_zeros()
    if boxes and not boxes.natural:
        boxes.renumber(csr)
    return csr


def _require_entries(mat: Any) -> None:
    kind = mat.getType()
    if kind is None:
        raise ValueError("the sbp preconditioner has no matrix; call KSPSetOperators first")
    stored = any(word in kind for word in ("aij", "dense", "sell", "hypre"))
    if not stored and kind not in ("is", "nest"):
        raise TypeError(
            f"the sbp preconditioner reads the matrix entries, and a matrix of type '{kind}' has "
            "none; pass an assembled matrix as Pmat, the second matrix of KSPSetOperators "
            "(under SNES, use -snes_mf_operator and not -snes_mf)"
        )
    if not mat.isAssembled():
        raise ValueError("the matrix is not assembled; call MatAssemblyBegin and MatAssemblyEnd")
    rows, columns = mat.getSize()
    if rows != columns:
        raise ValueError(f"the matrix is {rows} x {columns}; the preconditioner needs a square one")


def _require_one_field(mat: Any, boxes: Boxes | None, grid: Grid | None) -> None:
    if boxes:
        fields = boxes.fields
    elif grid and math.prod(grid) == mat.getSize()[0]:
        fields = 1  # The blocks are only a way of storing it.
    else:
        fields = mat.getNestSize()[0] if mat.getType() == "nest" else mat.getBlockSize()
    if fields > 1:
        raise ValueError(
            f"the matrix has {fields} fields per grid point, and the sbp preconditioner takes one; "
            "give it one field at a time, with -pc_type fieldsplit -fieldsplit_pc_type sbp, "
            "and pass a DMDA on with KSPSetDM"
        )
