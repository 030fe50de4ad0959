/* The routines of sbp_precond.h under the names that the Fortran compiler gives them. */
#include "sbp_precond.h"

#if defined(PETSC_HAVE_FORTRAN_CAPS)
#define pcsbpregister_ PCSBPREGISTER
#define pcshellsetsbp_ PCSHELLSETSBP
#elif !defined(PETSC_HAVE_FORTRAN_UNDERSCORE)
#define pcsbpregister_ pcsbpregister
#define pcshellsetsbp_ pcshellsetsbp
#endif

PETSC_EXTERN void pcsbpregister_(PetscErrorCode *ierr)
{
  *ierr = PCSBPRegister();
}

PETSC_EXTERN void pcshellsetsbp_(PC *pc, PetscErrorCode *ierr)
{
  *ierr = PCShellSetSBP(*pc);
}
