"""Measurements other than a solve. Each runs as ``python -m benchmarks.probes CASE SIZE``."""

import json
import os
import platform
import re
import sys
import time
from collections.abc import Callable
from importlib import metadata, util
from pathlib import Path
from typing import Any

import numpy as np

import sbp_precond as sbp
from sbp_precond.cli.peers import Banded, System
from sbp_precond.cli.trials import is_symmetric
from sbp_precond.cli.worker import MemoryMeter
from sbp_precond.kernels.library import usable_instruction_sets

from .cases import ACCURACY, APPLIES, Case


def best_times(jobs: dict[str, Callable[[], Any]], rounds: int) -> dict[str, float]:
    """The least time of each job. They take turns, so that a slow spell touches them all."""
    best = dict.fromkeys(jobs, float("inf"))
    for _ in range(rounds):
        for name, job in jobs.items():
            for _ in range(3):
                start = time.perf_counter()
                job()
                best[name] = min(best[name], time.perf_counter() - start)
    return best


def costs(case: Case, quick: bool) -> dict[str, float]:
    """Seconds for set-up, an apply, a copy, A x and LAPACK's back-solve; memory in vectors."""
    A, b = case.system(quick)
    # Load the code first, so that its pages are not counted as the preconditioner's.
    tiny, tiny_b = case.system(quick=True)
    sbp.preconditioner(tiny) @ tiny_b

    meter = MemoryMeter()
    M = sbp.preconditioner(A)
    peak = meter.peak()
    M @ b
    record = {
        "held_vectors": meter.held() / b.nbytes,
        "peak_vectors": peak / b.nbytes,
        "matrix_vectors": (A.data.nbytes + A.indices.nbytes + A.indptr.nbytes) / b.nbytes,
    }
    target, (small, small_b) = np.empty_like(b), case.tenth().system(quick)
    small_M, record["growth"] = sbp.preconditioner(small), b.size / small_b.size
    work = {
        "small_setup": lambda: sbp.preconditioner(small),
        "small_apply": lambda: small_M @ small_b,
        "setup": lambda: sbp.preconditioner(A),
        "apply": lambda: M @ b,
        "copy": lambda: np.copyto(target, b),
        "fresh_copy": b.copy,
        "product": lambda: A @ b,
    }
    if "banded" in case.solvers:
        lapack = Banded(System(A, b, is_symmetric(A)))
        lapack.setup()
        work["lapack"] = lapack.solve
        for name, x in (("apply", M @ b), ("lapack", lapack.solve()[0])):
            record[f"{name}_residual"] = float(np.linalg.norm(b - A @ x) / np.linalg.norm(b))
    return record | best_times(work, 1 if quick else 4)


def accuracy(case: Case, quick: bool) -> dict[str, dict[str, float]]:
    """The error of one apply against x (1 - x) / 2, which the scheme reproduces, and its time."""
    problem = case.problem(case.sized(quick))
    (x,), b = problem.points, problem.rhs
    exact = x * (1 - x) / 2
    from_problem, from_matrix = sbp.preconditioner(problem), sbp.preconditioner(problem.matrix)
    lapack = Banded(System(problem.matrix, b, symmetric=True))
    lapack.setup()
    solvers = {
        "preconditioner(problem)": lambda: from_problem @ b,
        "preconditioner(A)": lambda: from_matrix @ b,
        "LAPACK dpbtrs": lambda: lapack.solve()[0],
    }
    seconds = best_times(solvers, 2)
    return {
        name: {"error": abs(solve() - exact).max() / exact.max(), "seconds": seconds[name]}
        for name, solve in solvers.items()
    }


def machine() -> dict[str, str]:
    """The hardware, and the versions and BLAS kernels of everything that is timed."""
    from threadpoolctl import threadpool_info

    cpuinfo = Path("/proc/cpuinfo")
    model = re.search("model name.*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    versions = [f"Python {platform.python_version()}", f"sbp_precond {sbp.__version__}"]
    versions += [
        f"{n} {metadata.version(n)}" for n in ("numpy", "scipy", "pyamg") if util.find_spec(n)
    ]
    if util.find_spec("petsc4py"):
        from petsc4py import PETSc

        versions.append("PETSc {}.{}.{}".format(*PETSc.Sys.getVersion()))
    blas = [
        f"{info['internal_api']} {info['version']}, {info.get('architecture')} kernel "
        f"({Path(info['filepath']).parent.name})"
        for info in threadpool_info()
        if info["user_api"] == "blas"
    ]
    maps = Path("/proc/self/maps")
    if maps.exists() and "/blas/libblas.so" in maps.read_text():
        blas.append("PETSc has the REFERENCE BLAS, which slows its direct solvers")
    return {
        "Processor": f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores",
        "Software": ", ".join(versions),
        "BLAS": "; ".join(sorted(blas)),
        "Kernels": os.environ.get("SBP_PRECOND_ISA") or usable_instruction_sets()[-1],
    }


if __name__ == "__main__":
    name, size = sys.argv[1:]
    del sys.argv[1:]
    if name == "machine":
        print(json.dumps(machine()))
    elif name in ACCURACY:
        print(json.dumps(accuracy(ACCURACY[name], size == "quick")))
    else:
        print(json.dumps(costs(APPLIES[name], size == "quick")))
