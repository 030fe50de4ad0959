/* Steady heat on a DMDA, with a conductivity that jumps by 100 halfway up. The program links to
 * the plugin and selects the preconditioner by its type.
 *
 *     mpiexec -n 4 ./petsc_heat_c -da_refine 2 -ksp_view
 */
#include <petscdmda.h>
#include <petscksp.h>
#include <sbp_precond.h>

static PetscScalar conductivity(PetscReal y)
{
  return y < 0.5 ? 1 : 100;
}

/* Five points, and u = 0 just outside the grid, where PETSc drops the columns. */
static PetscErrorCode assemble(DM da, Mat A)
{
  DMDALocalInfo grid;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(da, &grid));
  const PetscReal hx = 1.0 / (grid.mx + 1), hy = 1.0 / (grid.my + 1);
  for (PetscInt j = grid.ys; j < grid.ys + grid.ym; j++) {
    const PetscScalar side = conductivity((j + 1) * hy) / (hx * hx);
    const PetscScalar below = conductivity((j + 0.5) * hy) / (hy * hy);
    const PetscScalar above = conductivity((j + 1.5) * hy) / (hy * hy);
    const PetscScalar values[] = {2 * side + below + above, -side, -side, -below, -above};
    for (PetscInt i = grid.xs; i < grid.xs + grid.xm; i++) {
      const MatStencil points[] = {{.i = i, .j = j},     {.i = i - 1, .j = j}, {.i = i + 1, .j = j},
                                   {.i = i, .j = j - 1}, {.i = i, .j = j + 1}};
      PetscCall(MatSetValuesStencil(A, 1, points, 5, points, values, INSERT_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  DM da;
  Mat A;
  Vec x, b, r;
  KSP ksp;
  PC pc;
  PetscInt iterations;
  PetscReal residual, size;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PCSBPRegister());

  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_GHOSTED, DM_BOUNDARY_GHOSTED,
                         DMDA_STENCIL_STAR, 65, 49, PETSC_DECIDE, PETSC_DECIDE, 1, 1, NULL, NULL,
                         &da));
  PetscCall(DMSetFromOptions(da));
  PetscCall(DMSetUp(da));
  PetscCall(DMCreateMatrix(da, &A));
  PetscCall(assemble(da, A));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(VecSet(b, 1));

  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetType(ksp, KSPCG));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCSBP));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSolve(ksp, b, x));

  PetscCall(KSPGetIterationNumber(ksp, &iterations));
  PetscCall(VecDuplicate(b, &r));
  PetscCall(MatResidual(A, b, x, r));
  PetscCall(VecNorm(r, NORM_2, &residual));
  PetscCall(VecNorm(b, NORM_2, &size));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "iterations %" PetscInt_FMT ", residual %.1e\n",
                        iterations, (double)(residual / size)));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&r));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&A));
  PetscCall(DMDestroy(&da));
  PetscCall(PetscFinalize());
  return 0;
}
