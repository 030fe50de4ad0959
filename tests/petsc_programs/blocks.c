/* Apply the preconditioner of a matrix that is not symmetric to a block of vectors, and print how far
 * that is from applying it column by column. The columns of the blocks are padded. Then make the
 * matrix singular, and print the reasons of block solves. With -shell the preconditioner is a
 * PCSHELL. */
#include <petscksp.h>

#include "sbp_precond.h"

enum { NX = 23, NY = 19, COLUMNS = 3, PADDING = 5 };

static PetscErrorCode create_block(Mat A, Mat *X)
{
  PetscInt rows;

  PetscCall(MatGetLocalSize(A, &rows, NULL));
  PetscCall(MatCreate(PETSC_COMM_WORLD, X));
  PetscCall(MatSetSizes(*X, rows, PETSC_DECIDE, NX * NY, COLUMNS));
  PetscCall(MatSetType(*X, MATDENSE));
  PetscCall(MatDenseSetLDA(*X, rows + PADDING));
  PetscCall(MatSetUp(*X));
  return MatSetRandom(*X, NULL);
}

static PetscErrorCode compare(const char *name, PC pc, Mat A,
                              PetscErrorCode (*to_block)(PC, Mat, Mat),
                              PetscErrorCode (*to_column)(PC, Vec, Vec),
                              PetscErrorCode (*multiply)(Mat, Vec, Vec))
{
  Mat X, Y;
  Vec x, y, other;
  PetscReal difference, residual;

  PetscCall(create_block(A, &X));
  PetscCall(create_block(A, &Y));
  PetscCall(MatCreateVecs(A, &other, NULL));
  PetscCall(to_block(pc, X, Y));
  for (PetscInt k = 0; k < COLUMNS; k++) {
    PetscCall(MatDenseGetColumnVecRead(X, k, &x));
    PetscCall(MatDenseGetColumnVecRead(Y, k, &y));
    PetscCall(to_column(pc, x, other));
    PetscCall(VecAXPY(other, -1, y));
    PetscCall(VecNorm(other, NORM_2, &difference));
    PetscCall(multiply(A, y, other));
    PetscCall(VecAXPY(other, -1, x));
    PetscCall(VecNorm(other, NORM_2, &residual));
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%s %.1e %.1e\n", name, (double)difference,
                          (double)residual));
    PetscCall(MatDenseRestoreColumnVecRead(Y, k, &y));
    PetscCall(MatDenseRestoreColumnVecRead(X, k, &x));
  }
  PetscCall(VecDestroy(&other));
  PetscCall(MatDestroy(&Y));
  return MatDestroy(&X);
}

/* For a random block, which is incompatible, and then for one in the range of the matrix. */
static PetscErrorCode solve_singular(PC pc, Mat A)
{
  KSP ksp;
  KSPConvergedReason reason;
  Mat B[2], X;
  Vec sums;

  PetscCall(MatCreateVecs(A, NULL, &sums));
  PetscCall(MatGetRowSum(A, sums));
  PetscCall(VecScale(sums, -1));
  PetscCall(MatDiagonalSet(A, sums, ADD_VALUES));
  PetscCall(create_block(A, &X));
  PetscCall(create_block(A, &B[0]));
  PetscCall(MatMatMult(A, B[0], MAT_INITIAL_MATRIX, PETSC_DEFAULT, &B[1]));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetPC(ksp, pc));
  PetscCall(KSPSetType(ksp, KSPPREONLY));
  for (int k = 0; k < 2; k++) {
    PetscCall(KSPMatSolve(ksp, B[k], X));
    PetscCall(KSPGetConvergedReason(ksp, &reason));
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%s\n", KSPConvergedReasons[reason]));
    PetscCall(MatDestroy(&B[k]));
  }
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&sums));
  return MatDestroy(&X);
}

int main(int argc, char **argv)
{
  Mat A;
  PC pc;
  PetscInt first, end;
  PetscBool shell;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-shell", &shell));
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, NX * NY, NX * NY, 5, NULL, 4,
                         NULL, &A));
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    const PetscInt i = row % NX, j = row / NX;
    const PetscInt columns[] = {row, i > 0 ? row - 1 : -1, i < NX - 1 ? row + 1 : -1,
                                j > 0 ? row - NX : -1, j < NY - 1 ? row + NX : -1};
    const PetscScalar values[] = {6, -1.2, -0.8, -2.5, -1.5};
    PetscCall(MatSetValues(A, 1, &row, 5, columns, values, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));

  PetscCall(PCSBPRegister());
  PetscCall(PCCreate(PETSC_COMM_WORLD, &pc));
  PetscCall(PCSetOperators(pc, A, A));
  PetscCall(PCSetType(pc, shell ? PCSHELL : PCSBP));
  if (shell) PetscCall(PCShellSetSBP(pc));
  PetscCall(compare("plain", pc, A, PCMatApply, PCApply, MatMult));
#if PETSC_VERSION_GE(3, 24, 0)
  PetscCall(compare("transposed", pc, A, PCMatApplyTranspose, PCApplyTranspose, MatMultTranspose));
#endif
  PetscCall(solve_singular(pc, A));

  PetscCall(PCDestroy(&pc));
  PetscCall(MatDestroy(&A));
  PetscCall(PetscFinalize());
  return 0;
}
