"""Check that a positive reason means a small true residual, for the user's solver alone."""

import tempfile
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from common import (
    GRID,
    HEAT,
    NEUMANN,
    OURS,
    SMOOTH,
    B,
    N,
    assert_solves,
    from_options,
    refused,
    warned,
)
from distribute import WORLD, System, options
from petsc4py import PETSc

import sbp_precond as sbp
from sbp_precond.petsc import attach

REASONS = PETSc.KSP.ConvergedReason
LEFT = (
    "cg groppcg pipecg pipecgrr pipeprcg fcg pipefcg cr pipecr minres symmlq gmres lgmres dgmres "
    "pgmres bcgs bcgsl cgs tfqmr bicg lcd richardson"
)


def blind(kind="gmres", weight=1e-7):
    """A KSP whose M all but ignores half of the residual, since those rows of Pmat are large."""
    system = System(HEAT.matrix)
    rows = sp.diags(np.where(np.arange(N) // GRID[1] < GRID[0] // 2, 1.0, 1 / weight))
    ksp = system.ksp(kind)
    ksp.setOperators(system.A, System(rows @ sp.identity(N)).A)
    ksp.setTolerances(rtol=1e-5, max_it=1000)
    with options(f"-ksp_gmres_restart {N} -ksp_gmres_modifiedgramschmidt"):
        ksp.setFromOptions()
    return system, ksp


def check_a_blind_preconditioner_does_not_end_the_solve():
    for name in "solve", "solveTranspose":
        system, ksp = blind()
        x = system.run(getattr(ksp, name), B)
        assert ksp.getConvergedReason() > 0
        assert system.residual(x, B) < 1e-4


def check_a_residual_that_stays_is_reported():
    system, ksp = blind(weight=1e-30)
    with warned("true relative residual"):
        x = system.run(ksp.solve, B)
    assert system.residual(x, B) > 0.1
    assert ksp.getConvergedReason() < 0


def check_a_test_of_the_users_decides():
    system, ksp = blind()
    norms = []

    def test(_, iteration, norm):
        norms.append(norm)
        return REASONS.CONVERGED_RTOL if norm < 1e-5 * norms[0] else 0

    ksp.setConvergenceTest(test)
    x = system.run(ksp.solve, B)
    assert ksp.getConvergedReason() > 0
    assert system.residual(x, B) > 0.1  # which shows too that the matrices deceive PETSc
    assert ksp.getConvergenceTest()[0] is test


def check_the_default_test_comes_back_with_its_settings():
    system = System(SMOOTH)
    ksp = system.ksp("cg")
    system.run(ksp.solve, B)
    assert ksp.getConvergenceTest() is None
    ksp.setTolerances(max_it=1)
    with options("-ksp_converged_maxits"):
        ksp.setFromOptions()
    for _ in range(2):
        system.run(ksp.solve, B)
        assert ksp.getConvergedReason() == REASONS.CONVERGED_ITS


def check_every_left_method_stops_where_petsc_would():
    system = System(HEAT.matrix + sp.diags(np.random.default_rng(0).random(N) / 50))
    near = System(HEAT.matrix + sp.identity(N) / 100)
    for kind in LEFT.split():
        counts = []
        for watched in True, False:
            ksp = system.ksp(kind)
            ksp.setOperators(system.A, near.A)
            ksp.setTolerances(rtol=1e-6)
            if not watched:  # inside another PC
                ksp, inner = nested(system, ksp), ksp
            x = system.run(ksp.solve, B)
            assert ksp.getConvergedReason() > 0 and system.residual(x, B) < 1e-5, kind
            counts.append((ksp if watched else inner).getIterationNumber())
        # The x that SYMMLQ shows while it runs is that of the step before.
        assert counts[0] - counts[1] in (0, kind == "symmlq"), (kind, counts)


def check_confirming_costs_one_product():
    system = System(HEAT.matrix)
    for norm, products in ("preconditioned", 2), ("unpreconditioned", 1):
        ksp = from_options(system, OURS.format("") + f"-ksp_norm_type {norm}", "cg")
        before = PETSc.Log.Event("MatMult").getPerfInfo()["count"]
        assert_solves(system, ksp, 1)
        assert PETSc.Log.Event("MatMult").getPerfInfo()["count"] == before + products


def check_rounding_and_absolute_tolerances_are_no_fault():
    problem = sbp.heat(30_001, 2, source=1.0)  # No x has a residual of 1e-9.
    system = System(problem.matrix)
    for kind in "cg", "gmres":
        ksp = system.ksp(kind)
        ksp.setTolerances(rtol=1e-6)
        system.run(ksp.solve, problem.rhs)
        assert ksp.getConvergedReason() > 0 and ksp.getIterationNumber() == 1
    system = System(1e8 * SMOOTH)
    ksp = system.ksp("cg")
    ksp.setTolerances(rtol=0, atol=1e-13)
    x = system.run(ksp.solve, B)
    assert ksp.getConvergedReason() == REASONS.CONVERGED_ATOL and system.residual(x, B) < 1e-3
    ksp.setInitialGuessNonzero(True)
    ksp.setTolerances(rtol=1e-8, atol=0)
    assert abs(system.run(ksp.solve, 0 * B)).max() < 1e-6 and ksp.getConvergedReason() > 0


def check_a_matrix_free_newton_step_converges():
    system = System(HEAT.matrix)
    b = system.vec(B)

    def function(_, u, f):
        system.A.mult(u, f)
        f.array[:] += 0.01 * u.array_r**3 - b.array_r

    snes = PETSc.SNES().create()
    snes.setFunction(function, b.duplicate())
    snes.setJacobian(lambda _, u, J, P: J.assemble(), system.A)
    with options("-snes_mf_operator -ksp_rtol 1e-13 -ksp_gmres_restart 60"):
        snes.setFromOptions()
        attach(snes.getKSP())
        snes.solve(None, system.vec(np.zeros(N)))
    assert snes.getConvergedReason() > 0


def check_null_space():
    system = System(NEUMANN)
    constants = PETSc.NullSpace().create(constant=True)
    for kind in "cg", "gmres", "bicg", "preonly":
        assert_solves(system, system.ksp(kind), 1, B - B.mean())
    system.A.setNullSpace(constants)
    for kind in "cg", "gmres", "preonly":
        assert_solves(system, system.ksp(kind), 1, B - B.mean())
    system.A.setTransposeNullSpace(constants)
    for kind in "gmres", "preonly":
        ksp = system.ksp(kind)
        x = system.run(ksp.solve, B + 1)
        assert ksp.getConvergedReason() > 0
        assert system.residual(x, B - B.mean()) < 1e-10
        assert abs(x.mean()) < 1e-12 * abs(x).max()


def check_both_directions_of_bicg_with_unlike_null_vectors():
    weights = 1 + np.arange(N) // GRID[1]
    system = System(sp.diags(weights * 1.0) @ NEUMANN)
    b = B - B.mean()
    assert_solves(system, system.ksp("bicg"), 1, weights * b)
    ksp = system.ksp("bicg")
    x = system.run(ksp.solveTranspose, b)
    assert ksp.getConvergedReason() > 0
    assert np.allclose(system.matrix.T @ x, b, rtol=0, atol=1e-9)


def check_an_incompatible_right_hand_side_prints_a_negative_reason():
    system = System(NEUMANN)
    with tempfile.TemporaryDirectory() as folder:
        log = Path(WORLD.bcast(folder), "reason")
        for kind in "preonly", "gmres", "cg":
            for name in "solve", "solveTranspose":
                with options(f"-ksp_converged_reason ascii:{log}"), warned("incompatible"):
                    ksp = system.ksp(kind)
                    ksp.setFromOptions()
                    system.run(getattr(ksp, name), B + 1)
                assert ksp.getConvergedReason() < 0, (kind, name)
                ksp.destroy()
                assert "DIVERGED" in WORLD.bcast(WORLD.rank == 0 and log.read_text())
    ksp = from_options(system, OURS.format("") + "-ksp_pc_side right -ksp_max_it 5")
    with warned("incompatible"):
        system.run(ksp.solve, B + 1)
    assert ksp.getConvergedReason() < 0


def check_a_matrix_that_changes_in_place_is_judged_as_it_is_now():
    for kind in "gmres", "preonly":
        system = System(NEUMANN)
        ksp, singular = system.ksp(kind), system.A.copy()
        assert_solves(system, ksp, 1, B - B.mean())
        system.matrix = NEUMANN + sp.diags(HEAT.weights)
        system.A.setDiagonal(system.vec(HEAT.weights), PETSc.InsertMode.ADD_VALUES)
        assert_solves(system, ksp, 1, B + 1)
        singular.copy(system.A, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        with warned("incompatible"):
            system.run(ksp.solve, B + 1)
        assert ksp.getConvergedReason() < 0


def check_a_hand_over_that_fails_is_named_as_the_cause():
    links = sp.random(N, N, 0.02, random_state=0)
    ksp = System(links + links.T + 9 * sp.identity(N)).ksp()
    text = "-sbp_fallback_pc_type redundant -sbp_fallback_redundant_pc_factor_zeropivot 1e9"
    with options(text), refused("offered to failed"):
        ksp.setUp()


def check_inexact_preonly_warns():
    system = System(SMOOTH)
    ksp = system.ksp("preonly")
    with warned("preonly"):
        system.run(ksp.solve, B)
        system.run(ksp.solve, B)
    system.run(from_options(system, OURS.format("") + "-pc_sbp_quiet", "preonly").solve, B)


class Solving:
    def __init__(self, ksp):
        self.ksp = ksp

    def apply(self, _, x, y):
        self.ksp.solve(x, y)


def nested(system, inner):
    """A user's own PC around a KSP, which then has neither a prefix nor an indent."""
    ksp = system.ksp("preonly", ours=False)
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(Solving(inner))
    return ksp


def check_an_inner_solver_is_left_alone():
    """The vectors that it gets are incompatible, and its inverse inexact, but no warning is due."""
    for matrix in NEUMANN, SMOOTH:
        system = System(matrix)
        solvers = [nested(system, system.ksp("preonly"))]
        for outer in "redundant", "telescope", "ksp":
            text = f"-pc_type {outer} -{outer}_ksp_type preonly {OURS.format(outer + '_')}"
            solvers.append(from_options(system, text))
        for ksp in solvers:
            assert np.isfinite(system.run(ksp.getPC().apply, B + 1)).all()
            assert np.isfinite(system.run(ksp.solve, B - B.mean())).all()
            assert ksp.getConvergedReason() > 0


def check_the_solver_of_a_snes_is_the_users():
    system = System(NEUMANN)
    snes = PETSc.SNES().create()
    snes.setOptionsPrefix("sub_model_")
    snes.setType("ksponly")
    snes.setFunction(lambda _, u, f: system.A.mult(u, f), system.vec(B))
    snes.setJacobian(lambda *_: None, system.A)
    attach(snes.getKSP())
    with warned("incompatible"):
        snes.solve(system.vec(B + 1), system.vec(0 * B))
    assert snes.getConvergedReason() == snes.ConvergedReason.DIVERGED_LINEAR_SOLVE
