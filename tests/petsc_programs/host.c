/* A C program that knows nothing of the plugin. It solves on a DMDA with -fields unknowns per point,
 * plain and transposed, and again with a changed matrix. With -leak it destroys nothing. */
#include <petscdmda.h>
#include <petscksp.h>

int main(int argc, char **argv)
{
  DM da;
  Mat A;
  Vec x, b, r;
  KSP ksp;
  PC pc;
  DMDALocalInfo grid;
  PetscInt iterations, fields = 1;
  PetscReal norm;
  PetscBool leak;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-leak", &leak));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-fields", &fields, NULL));
  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_GHOSTED, DM_BOUNDARY_GHOSTED,
                         DMDA_STENCIL_STAR, 23, 19, PETSC_DECIDE, PETSC_DECIDE, fields, 1, NULL,
                         NULL, &da));
  PetscCall(DMSetUp(da));
  PetscCall(DMCreateMatrix(da, &A));
  PetscCall(DMDAGetLocalInfo(da, &grid));
  for (PetscInt j = grid.ys; j < grid.ys + grid.ym; j++)
    for (PetscInt i = grid.xs; i < grid.xs + grid.xm; i++)
      for (PetscInt c = 0; c < fields; c++) {
        const MatStencil points[] = {
          {0, j, i, c}, {0, j, i - 1, c}, {0, j, i + 1, c}, {0, j - 1, i, c}, {0, j + 1, i, c}};
        const PetscScalar values[] = {6, -1.2, -0.8, -2, -2};
        PetscCall(MatSetValuesStencil(A, 1, points, 5, points, values, INSERT_VALUES));
      }
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(VecDuplicate(b, &r));
  PetscCall(VecSet(b, 1));

  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOptionsPrefix(ksp, "heat_"));
  PetscCall(KSPSetOperators(ksp, A, A));
  if (fields > 1) { /* fieldsplit hands each field a DMDA of its own */
    PetscCall(KSPGetPC(ksp, &pc));
    PetscCall(PCSetDM(pc, da));
  }
  PetscCall(KSPSetFromOptions(ksp));
  for (int step = 0; step < 2; step++) {
    PetscCall(KSPSetFromOptions(ksp));
    PetscCall(KSPSolve(ksp, b, x));
    PetscCall(KSPSolveTranspose(ksp, b, r));
    PetscCall(MatMultTranspose(A, r, x));
    PetscCall(VecAXPY(x, -1, b));
    PetscCall(VecNorm(x, NORM_INFINITY, &norm));
    PetscCall(KSPGetIterationNumber(ksp, &iterations));
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "iterations %d, residual %.1e\n", (int)iterations,
                          (double)norm));
    PetscCall(MatShift(A, 1));
  }

  if (!leak) {
    PetscCall(KSPDestroy(&ksp));
    PetscCall(VecDestroy(&r));
    PetscCall(VecDestroy(&x));
    PetscCall(VecDestroy(&b));
    PetscCall(MatDestroy(&A));
    PetscCall(DMDestroy(&da));
  }
  PetscCall(PetscFinalize());
  return 0;
}
