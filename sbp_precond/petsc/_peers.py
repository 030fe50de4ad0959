"""PETSc's solvers behind the interface with which comparisons and benchmarks time any solver."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from .._method import Vector
from ..parallel.comm import Comm

_COARSEST = 500


def _matrix(csr: Any) -> Any:
    """This rank's share of the rows of a matrix that every rank holds."""
    layout = PETSc.Vec().createMPI(csr.shape[0])
    start, stop = layout.getOwnershipRange()
    layout.destroy()
    rows = csr if stop - start == csr.shape[0] else csr[start:stop]
    indices = [array.astype(PETSc.IntType, copy=False) for array in (rows.indptr, rows.indices)]
    return PETSc.Mat().createAIJ(csr.shape, csr=(*indices, rows.data))


def _linear_interpolation(n: int) -> Any:
    """From every other point of a line, and its last, to all n."""
    if n < 5:
        return sp.identity(n, format="csr")
    odd = np.arange(1, n - 1, 2)
    kept = np.setdiff1d(np.arange(n), odd)
    rows = np.r_[kept, odd, odd]
    columns = np.r_[np.arange(kept.size), odd // 2, odd // 2 + 1]
    return sp.csr_matrix((np.r_[np.ones(kept.size), np.full(2 * odd.size, 0.5)], (rows, columns)))


def _set_levels(pc: Any, grid: tuple[int, ...]) -> None:
    """Give PCMG the multilinear interpolation that a DMDA would, for a grid of any size."""
    transfers: list[Any] = []
    while not transfers or np.prod(grid) > _COARSEST and max(grid) >= 5:
        lines = [_linear_interpolation(n) for n in grid]
        transfer = lines[0]
        for line in lines[1:]:
            transfer = sp.kron(transfer, line, format="csr")
        transfers.append(_matrix(transfer))
        grid = tuple(line.shape[1] for line in lines)
    pc.setType("mg")
    pc.setMGLevels(len(transfers) + 1)
    for level, transfer in enumerate(reversed(transfers), start=1):
        pc.setMGInterpolation(level, transfer)


class PetscSolver:
    """A KSP set up from `options`, on all ranks. `package` is the external one that it needs."""

    def __init__(self, system: Any, options: dict[str, Any], package: str | None = None) -> None:
        if package and not PETSc.Sys.hasExternalPackage(package):
            raise ImportError(f"this PETSc was built without {package}")
        PETSc.Sys.pushErrorHandler("python")
        world = PETSc.COMM_WORLD
        self.comm = Comm(world.tompi4py() if world.size > 1 else None)
        self.grid = system.grid
        self.geometric = options.get("pc_type") == "mg"
        if self.geometric and self.grid is None:
            raise ValueError("needs the grid; pass --grid")
        self.matrix = _matrix(system.A)
        if system.symmetric:
            self.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self.x, self.b = self.matrix.createVecs()
        self.b.array[:] = system.b[slice(*self.b.getOwnershipRange())]
        # Both stop on the unpreconditioned residual, which is the one that is checked.
        cg = {"ksp_type": "cg", "ksp_norm_type": "unpreconditioned"}
        gmres = {"ksp_type": "gmres", "ksp_pc_side": "right", "ksp_gmres_restart": 100}
        krylov = {} if "ksp_type" in options else cg if system.symmetric else gmres
        for name, value in (krylov | options).items():
            PETSc.Options().setValue(name, value)
        self.ksp: Any = None

    def setup(self) -> None:
        self.ksp = PETSc.KSP().create()
        self.ksp.setOperators(self.matrix)
        if self.geometric:
            _set_levels(self.ksp.pc, self.grid)
        self.ksp.setFromOptions()
        self.ksp.setUp()
        self.ksp.setUpOnBlocks()

    def solve(self, rtol: float, maxiter: int) -> tuple[Vector, int | None, Any]:
        self.ksp.setTolerances(rtol=rtol, atol=0, max_it=maxiter)
        self.ksp.setConvergenceHistory(maxiter + 100, reset=True)
        self.ksp.solve(self.b, self.x)
        if self.ksp.getType() == "preonly":
            return self.x.array_r, None, []
        return self.x.array_r, self.ksp.getIterationNumber(), self.ksp.getConvergenceHistory()

    def release(self) -> None:
        self.ksp.destroy()
