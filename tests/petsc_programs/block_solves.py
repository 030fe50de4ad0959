"""Check that no column of a KSPMatSolve passes for solved in silence."""

import ctypes
import warnings
from itertools import product

import numpy as np
import scipy.sparse as sp
from common import GRID, HEAT, NEUMANN, B, N, assert_solves, warned
from distribute import WORLD, System, options
from petsc4py import PETSc

from sbp_precond._method import Traits
from sbp_precond.petsc._blocks import Block
from sbp_precond.petsc._runtime import c_call, ranks_of

BALANCED = B - B.mean()
VERSION = PETSc.Sys.getVersion()


def dense(system, columns):
    X = PETSc.Mat().createDense((system.A.getSizes()[0], (None, len(columns))))
    X.setUp()
    X.getDenseArray()[:] = np.transpose(columns)[system.points]
    X.assemble()
    return X


def call(name, *objects):  # petsc4py 3.18 does not wrap these
    c_call(name, *(ctypes.c_void_p(each.handle) for each in objects))


def solve_block(ksp, system, columns, name="KSPMatSolve", guess=None):
    X = dense(system, columns) if isinstance(columns, list) else columns
    Y = X.duplicate() if guess is None else dense(system, guess)
    call(name, ksp, X, Y)
    return system.gather(Y.getDenseArray())


def check_an_incompatible_column_is_reported_each_time_whatever_came_before():
    system = System(NEUMANN)
    for kind in "preonly", "richardson", "gmres":
        ksp = system.ksp(kind)
        ksp.setTolerances(max_it=5)
        for scale, wrong in (1e-4, 1e-9 * (B + 1)), (1e10, B + 1), (1, np.ones(N)):
            Y = solve_block(ksp, system, [BALANCED, scale * BALANCED])
            assert ksp.getConvergedReason() > 0 and np.allclose(NEUMANN @ Y[:, 0], BALANCED), kind
            with warned("incompatible"):
                solve_block(ksp, system, [BALANCED, wrong])
            assert ksp.getConvergedReason() < 0, (kind, scale)
        assert_solves(system, ksp, 2, BALANCED)


def check_a_column_that_does_not_set_the_reason_is_warned_of_each_time():
    system = System(NEUMANN)
    for kind in "preonly", "richardson", "gmres":
        ksp = system.ksp(kind)
        ksp.setTolerances(max_it=5)
        c_call("KSPSetMatSolveBatchSize", ctypes.c_void_p(ksp.handle), ctypes.c_int64(1))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("default")  # which shows a warning once for each place
            for _ in range(3):
                Y = solve_block(ksp, system, [B + 1, BALANCED])
        assert WORLD.bcast(len(caught)) == 3 and np.allclose(NEUMANN @ Y[:, 1], BALANCED), kind


def check_a_block_that_failed_does_not_spoil_a_solve_by_another_method():
    system = System(NEUMANN)
    for first, kind, whole in product(("preonly", "richardson"), ("cg", "gmres"), (True, False)):
        ksp = system.ksp(first)
        ksp.setTolerances(max_it=5)
        with warned("incompatible"):
            solve_block(ksp, system, [BALANCED, B + 1])
        ksp.setType(kind)
        with options(f"-pc_sbp_fallback {int(kind == 'cg')}"):
            ksp.setFromOptions()
        if whole:
            Y = solve_block(ksp, system, [BALANCED, BALANCED])
            assert ksp.getConvergedReason() > 0 and np.allclose(NEUMANN @ Y, BALANCED[:, None])
        else:
            assert_solves(system, ksp, 2, BALANCED)


def check_a_residual_is_not_taken_for_an_incompatible_column():
    system, columns = System(NEUMANN), [BALANCED.astype(np.float32), BALANCED + 1e-7]
    ksp, guess = system.ksp("richardson"), None
    ksp.setTolerances(rtol=1e-5)
    for warm in False, True:
        ksp.setInitialGuessNonzero(warm)
        Y = solve_block(ksp, system, columns, guess=guess)
        assert ksp.getConvergedReason() > 0
        assert np.allclose(NEUMANN @ Y, BALANCED[:, None], atol=1e-6)
        guess = list(Y.T)


def check_a_source_that_is_switched_off_is_not_taken_for_an_incompatible_one():
    system = System(NEUMANN)
    ksp, guess = system.ksp("richardson"), [0 * B, B + 1]
    ksp.setTolerances(atol=1e-9)
    ksp.setInitialGuessNonzero(True)
    for _ in range(3):
        Y = solve_block(ksp, system, [BALANCED, 0 * B], guess=guess)
        assert ksp.getConvergedReason() > 0 and abs(NEUMANN @ Y[:, 1]).max() < 1e-9
        guess = list(Y.T)


def check_a_copy_of_the_matrix_may_build_the_preconditioner():
    system = System(NEUMANN)
    for kind, whole in product(("preonly", "richardson"), (True, False)):
        ksp = system.ksp(kind)
        ksp.setOperators(system.A, system.A.copy())
        with warned("incompatible"):
            solve_block(ksp, system, [B + 1]) if whole else system.run(ksp.solve, B + 1)
        assert ksp.getConvergedReason() < 0, kind
    ksp = system.ksp("preonly")  # It only applies M, and this operator is not singular.
    ksp.setOperators(System(NEUMANN + sp.identity(N)).A, system.A)
    assert np.isfinite(solve_block(ksp, system, [B + 1])).all() and ksp.getConvergedReason() > 0


def check_a_block_that_was_a_product_is_still_a_right_hand_side():
    system = System(NEUMANN)
    ksp, given = system.ksp("preonly"), system.A.matMult(dense(system, [B + 1e6]))
    Y = solve_block(ksp, system, given)
    assert ksp.getConvergedReason() > 0 and np.allclose(Y[:, 0] - Y.mean(), BALANCED, atol=1e-6)
    given.getDenseArray()[:] = 1e-9
    solve_block(ksp, system, given)
    assert ksp.getConvergedReason() < 0


class Stepping:
    """Gives a PC the residual B - A X as the block `richardson` of PETSc 3.26 does, in any PETSc.

    It is the context of another PC, which is how it comes to run inside a KSPMatSolve.
    """

    def __init__(self, system, pc, b, x):
        self.residual = system.A.matMult(dense(system, [x]))
        self.residual.aypx(-1, dense(system, [b]))
        self.pc, self.step = pc, dense(system, [np.ones(N)])

    def matApply(self, *_):
        call("PCMatApply", self.pc, self.residual, self.step)


def step(system, pc, b, x):
    ksp, stepping = system.ksp("preonly", ours=False), Stepping(system, pc, b, x)
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(stepping)
    solve_block(ksp, system, [b])
    return system.gather(stepping.step.getDenseArray())


def check_a_residual_is_held_against_its_right_hand_side():
    system = System(NEUMANN)
    pc, b = system.ksp("richardson").getPC(), NEUMANN @ B
    assert abs(step(system, pc, b + 1e-7, B)).max() < 1e-9
    assert np.isfinite(step(system, pc, 0 * B, np.full(N, 300.1))).all()
    with warned("incompatible"):
        assert np.isinf(step(system, pc, b + 1, B)).all()


def check_a_residual_that_the_preconditioner_does_not_see_is_reported():
    system, seen = System(HEAT.matrix), np.arange(N) // GRID[1] < GRID[0] // 2
    ksp = system.ksp("richardson")
    ksp.setOperators(system.A, System(sp.diags(np.where(seen, 1.0, 1e9)) @ HEAT.matrix).A)
    b = HEAT.matrix @ B
    assert abs(step(system, ksp.getPC(), b + seen, B)).max() > 0.1
    with warned("hardly sees"):
        assert abs(step(system, ksp.getPC(), b + ~seen, B)).max() < 1e-5
    ksp.setTolerances(rtol=1e-5, max_it=20)
    with warned("true relative residual"):
        solve_block(ksp, system, [b])


def check_an_exact_inverse_that_knows_no_null_vector_is_judged_by_its_residual():
    system, traits = System(NEUMANN), Traits(GRID, exact=True, singular=True)
    grounded = NEUMANN.toarray() + np.diag(np.arange(N) == 0)
    for b, wrong in (BALANCED, False), (B + 1, True):
        given, results = dense(system, [b]), np.zeros((len(system.vec(b).array), 1))
        block = Block(ranks_of(given), system.ksp().getPC(), given, results, False)
        results[:, 0] = np.linalg.solve(grounded, b)[system.points]
        verdict = block.judge(traits, None)
        assert verdict.fails == bool(verdict.complaint) == wrong


def check_a_column_that_a_loose_tolerance_may_excuse_is_solved_with_a_warning():
    system = System(NEUMANN)
    ksp = system.ksp("preonly")
    with warned("incompatible"):
        Y = solve_block(ksp, system, [BALANCED + 1e-3 * BALANCED.std()])
    assert ksp.getConvergedReason() > 0 and np.allclose(NEUMANN @ Y[:, 0], BALANCED)


def check_a_transposed_block_is_held_to_the_right_null_vector():
    system = System(sp.diags(1.0 + np.arange(N) // GRID[1] % 2) @ NEUMANN)
    ksp = system.ksp("preonly")

    def solve(b):
        if VERSION < (3, 19):  # which has no KSPMatSolveTranspose
            return system.run(ksp.solveTranspose, b)
        return solve_block(ksp, system, [b], "KSPMatSolveTranspose")[:, 0]

    x = solve(BALANCED)
    assert ksp.getConvergedReason() > 0 and np.allclose(system.matrix.T @ x, BALANCED)
    with warned("incompatible"):
        solve(B + 1)
    assert ksp.getConvergedReason() < 0
