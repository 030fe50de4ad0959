/* A PCSHELL whose context is a PC of type "sbp", to which it passes every call. */
#include <petsc/private/pcimpl.h>
#include <petscksp.h>

#include "host.h"
#include "sbp_precond.h"

/* Straight to the operation, so that the shell alone decides when to set up, and is logged.
 * The solver asks the shell for the failed reason, which a block may set and the next call clear. */
#define RETURN_FORWARDED(shell, operation, ...) \
  PC inner; \
  PetscCall(PCShellGetContext(shell, &inner)); \
  PetscCall(inner->ops->operation(inner, __VA_ARGS__)); \
  return PCSetFailedReason(shell, inner->failedreason)

static PetscErrorCode apply(PC shell, Vec x, Vec y)
{
  RETURN_FORWARDED(shell, apply, x, y);
}

static PetscErrorCode apply_transpose(PC shell, Vec x, Vec y)
{
  RETURN_FORWARDED(shell, applytranspose, x, y);
}

static PetscErrorCode apply_block(PC shell, Mat X, Mat Y)
{
  RETURN_FORWARDED(shell, matapply, X, Y);
}

#if PETSC_VERSION_GE(3, 24, 0)
static PetscErrorCode apply_block_transpose(PC shell, Mat X, Mat Y)
{
  RETURN_FORWARDED(shell, matapplytranspose, X, Y);
}
#endif

static PetscErrorCode pre_solve(PC shell, KSP ksp, Vec b, Vec x)
{
  RETURN_FORWARDED(shell, presolve, ksp, b, x);
}

static PetscErrorCode post_solve(PC shell, KSP ksp, Vec b, Vec x)
{
  RETURN_FORWARDED(shell, postsolve, ksp, b, x);
}

static PetscErrorCode view(PC shell, PetscViewer viewer)
{
  RETURN_FORWARDED(shell, view, viewer);
}

/* PCSetFromOptions would also read -pc_type, which is meant for the shell. */
static PetscErrorCode read_options(PC shell, PC inner)
{
  const char *prefix;

  PetscCall(PCGetOptionsPrefix(shell, &prefix));
  PetscCall(PCSetOptionsPrefix(inner, prefix));
  PetscObjectOptionsBegin((PetscObject)inner);
  PetscCall(inner->ops->setfromoptions(inner, PetscOptionsObject));
  PetscOptionsEnd();
  return PETSC_SUCCESS;
}

static PetscErrorCode set_up(PC shell)
{
  PC inner;

  PetscCall(PCShellGetContext(shell, &inner));
  if (!shell->setupcalled) PetscCall(read_options(shell, inner));
  PetscCall(PCSetOperators(inner, shell->mat, shell->pmat));
  PetscCall(PCSetDM(inner, shell->dm));
  PetscCall(inner->ops->setup(inner));
  return PCSetFailedReason(shell, inner->failedreason);
}

static PetscErrorCode destroy(PC shell)
{
  PC inner;

  PetscCall(PCShellGetContext(shell, &inner));
  return PCDestroy(&inner);
}

PetscErrorCode PCShellSetSBP(PC shell)
{
  PC inner;
  PetscBool is_shell;

  PetscCall(PCSBPRegister());
  PetscCall(sbp_check_petsc());
  PetscCall(PetscObjectTypeCompare((PetscObject)shell, PCSHELL, &is_shell));
  PetscCheck(is_shell, PetscObjectComm((PetscObject)shell), PETSC_ERR_ARG_WRONG,
             "PCShellSetSBP needs a shell; call PCSetType(pc, PCSHELL) first");
  /* A change of type releases the context of an earlier use, and asks for a new set-up. */
  PetscCall(PCSetType(shell, PCNONE));
  PetscCall(PCSetType(shell, PCSHELL));

  PetscCall(PCCreate(PetscObjectComm((PetscObject)shell), &inner));
  PetscCall(PCShellSetContext(shell, inner));
  PetscCall(PCShellSetDestroy(shell, destroy));
  PetscCall(PCSetType(inner, PCSBP));
  PetscCall(PCShellSetName(shell, PCSBP));
  PetscCall(PCShellSetSetUp(shell, set_up));
  PetscCall(PCShellSetApply(shell, apply));
  PetscCall(PCShellSetApplyTranspose(shell, apply_transpose));
  PetscCall(PCShellSetMatApply(shell, apply_block));
#if PETSC_VERSION_GE(3, 24, 0)
  PetscCall(PCShellSetMatApplyTranspose(shell, apply_block_transpose));
#endif
  PetscCall(PCShellSetPreSolve(shell, pre_solve));
  PetscCall(PCShellSetPostSolve(shell, post_solve));
  PetscCall(PCShellSetView(shell, view));
  return PETSC_SUCCESS;
}
