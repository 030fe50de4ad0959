/* The sbp_precond preconditioner for programs that link to libsbp_petsc.
 *
 * Fortran programs call the same two routines, with the error code as the last argument:
 *
 *     call PCSBPRegister(ierr)
 *     call PCShellSetSBP(pc, ierr)
 */
#ifndef SBP_PRECOND_H
#define SBP_PRECOND_H

#define PCSBP "sbp"

#ifndef __GFORTRAN__
#include <petscpc.h>

/* Make PCSBP known to PCSetType and -pc_type. Call it after PetscInitialize. */
PETSC_EXTERN PetscErrorCode PCSBPRegister(void);

/* Make a PC of type PCSHELL apply this preconditioner to its Pmat. It takes over the shell's
 * context and callbacks, and reads the -pc_sbp_* options with the shell's prefix. */
PETSC_EXTERN PetscErrorCode PCShellSetSBP(PC pc);
#endif

#endif
