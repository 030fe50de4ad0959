"""Print the number of BLAS threads before, inside and after the preconditioner's work."""

import json
import os
import sys

from petsc4py import PETSc
from threadpoolctl import threadpool_info, threadpool_limits

import sbp_precond as sbp
from sbp_precond.petsc import attach


def threads():
    return max(pool["num_threads"] for pool in threadpool_info())


def watch(frame, event, _):
    stage = {"build": "set-up", "apply": "apply"}.get(frame.f_code.co_name)
    if event == "call" and stage and "petsc" not in frame.f_globals["__name__"]:
        seen[stage] = threads()


ksp = PETSc.KSP().create()
attach(ksp, sbp.heat((21, 17)))
x, b = ksp.getOperators()[0].createVecs()
b.set(1.0)
cores = len(os.sched_getaffinity(0))
threadpool_limits(cores + 1)
seen = {"cores": cores, "host": threads()}
sys.setprofile(watch)
ksp.solve(b, x)
sys.setprofile(None)
PETSc.Sys.Print(json.dumps(seen | {"after": threads()}))
