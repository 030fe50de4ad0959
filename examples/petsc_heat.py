"""Solve a fourth-order heat problem with petsc4py, each rank building only its own rows.

mpiexec -n 4 python petsc_heat.py -ksp_view
"""

import sys

import petsc4py

import sbp_precond as sbp
from sbp_precond.petsc import assemble, attach


def main() -> int:
    petsc4py.init(sys.argv)
    from petsc4py import PETSc

    A = assemble(sbp.heat((129, 97), order=4))
    x, b = A.createVecs()
    b.set(1.0)

    ksp = PETSc.KSP().create()
    ksp.setOperators(A)
    ksp.setType("cg")
    attach(ksp)
    ksp.setFromOptions()
    ksp.solve(b, x)

    residual = (A * x - b).norm() / b.norm()
    PETSc.Sys.Print(f"iterations {ksp.getIterationNumber()}, residual {residual:.1e}")
    return 0 if ksp.getConvergedReason() > 0 else 1


if __name__ == "__main__":
    sys.exit(main())
