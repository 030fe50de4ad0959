"""The preconditioner for PETSc, on any number of MPI ranks.

Importing this package does not start PETSc, so ``petsc4py.init`` may come before or after.
"""

from ._attach import assemble, assemble_rhs, attach
from ._pc import GreenPC

__all__ = ["GreenPC", "assemble", "assemble_rhs", "attach"]
