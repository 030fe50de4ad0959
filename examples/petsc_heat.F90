! An implicit step of the heat equation on a 49 x 65 grid, with no DM: the preconditioner finds
! the grid in the matrix. The program links to the plugin and turns a PCSHELL into it.
!
!     mpiexec -n 4 ./petsc_heat_fortran -ksp_view
program petsc_heat
#include <petsc/finclude/petscksp.h>
  use petscksp
  implicit none

  PetscInt, parameter :: nx = 65, ny = 49
  PetscScalar, parameter :: one = 1, diffusion = 40  ! conductivity * dt / h**2
  Mat :: A
  Vec :: x, b, r
  KSP :: ksp
  PC :: pc
  PetscInt :: row, first, last, iterations
  PetscReal :: residual, length
  PetscMPIInt :: rank
  PetscErrorCode :: ierr

  PetscCallA(PetscInitialize(ierr))
  PetscCallMPIA(MPI_Comm_rank(PETSC_COMM_WORLD, rank, ierr))

  PetscCallA(MatCreate(PETSC_COMM_WORLD, A, ierr))
  PetscCallA(MatSetSizes(A, PETSC_DECIDE, PETSC_DECIDE, nx*ny, nx*ny, ierr))
  PetscCallA(MatSetFromOptions(A, ierr))
  PetscCallA(MatSetUp(A, ierr))
  PetscCallA(MatGetOwnershipRange(A, first, last, ierr))
  do row = first, last - 1
    call set(row, one + 4*diffusion)
    if (mod(row, nx) > 0) call set(row - 1, -diffusion)
    if (mod(row, nx) < nx - 1) call set(row + 1, -diffusion)
    if (row/nx > 0) call set(row - nx, -diffusion)
    if (row/nx < ny - 1) call set(row + nx, -diffusion)
  end do
  PetscCallA(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY, ierr))
  PetscCallA(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY, ierr))
  PetscCallA(MatCreateVecs(A, x, b, ierr))
  PetscCallA(VecSet(b, one, ierr))

  PetscCallA(KSPCreate(PETSC_COMM_WORLD, ksp, ierr))
  PetscCallA(KSPSetOperators(ksp, A, A, ierr))
  PetscCallA(KSPGetPC(ksp, pc, ierr))
  PetscCallA(PCSetType(pc, PCSHELL, ierr))
  PetscCallA(PCShellSetSBP(pc, ierr))
  PetscCallA(KSPSetFromOptions(ksp, ierr))
  PetscCallA(KSPSolve(ksp, b, x, ierr))

  PetscCallA(KSPGetIterationNumber(ksp, iterations, ierr))
  PetscCallA(VecDuplicate(b, r, ierr))
  PetscCallA(MatMult(A, x, r, ierr))
  PetscCallA(VecAXPY(r, -one, b, ierr))
  PetscCallA(VecNorm(r, NORM_2, residual, ierr))
  PetscCallA(VecNorm(b, NORM_2, length, ierr))
  if (rank == 0) print '(a, i0, a, es7.1)', 'iterations ', iterations, ', residual ', residual/length

  PetscCallA(KSPDestroy(ksp, ierr))
  PetscCallA(VecDestroy(r, ierr))
  PetscCallA(VecDestroy(x, ierr))
  PetscCallA(VecDestroy(b, ierr))
  PetscCallA(MatDestroy(A, ierr))
  PetscCallA(PetscFinalize(ierr))

contains

  subroutine set(column, value)
    PetscInt, intent(in) :: column
    PetscScalar, intent(in) :: value

    PetscCallA(MatSetValue(A, row, column, value, INSERT_VALUES, ierr))
  end subroutine set

end program petsc_heat
