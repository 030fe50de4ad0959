"""One cycle of CG or GMRES, from a residual to a correction.

SciPy's solvers cannot weight the rows, and tell nothing of the rounding floor; these two are the
inner loops of `solve`, which restarts them from the true residual.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, solve_triangular

from ._method import Vector

Operator = Callable[[Vector], Vector]
Monitor = Callable[[float], bool]
"""Takes the residual norm after an iteration, and says whether to stop."""


def norm(v: Vector) -> float:
    """The Euclidean norm, for any scale of the entries."""
    with np.errstate(over="ignore", invalid="ignore"):
        quick = float(np.sqrt(v @ v))
    return quick if 1e-140 < quick < 1e140 else float(blas.dnrm2(v))


def cg(A: Operator, M: Operator, r: Vector, weights: Vector | None, done: Monitor) -> Vector:
    """Preconditioned CG, for A and M that are symmetric and definite in the row weights.

    Overwrites r. It returns early if A or M proves not to be definite.
    """

    def dot(residual: Vector, direction: Vector) -> float:
        return float((residual if weights is None else weights * residual) @ direction)

    x, p = np.zeros(len(r)), M(r)
    rho = dot(r, p)
    while True:
        q = A(p)
        curvature = dot(q, p)
        if not curvature or not 0 < (alpha := rho / curvature) < np.inf:
            return x
        blas.daxpy(p, x, a=alpha)
        blas.daxpy(q, r, a=-alpha)
        if done(norm(r)):
            return x
        z = M(r)
        previous, rho = rho, dot(r, z)
        p = blas.daxpy(p, z, a=rho / previous)


def gmres(A: Operator, M: Operator, r: Vector, length: int, done: Monitor) -> Vector:
    """At most `length` steps of GMRES, preconditioned on the right."""
    basis = np.empty((length + 1, len(r)))  # pages are touched only as the basis grows
    triangle, rotations = np.zeros((length + 1, length)), []
    target = np.zeros(length + 1)
    target[0] = norm(r)
    np.divide(r, target[0], out=basis[0])
    steps = 0
    for k in range(length):
        w, column = A(M(basis[k])), triangle[:, k]
        size = norm(w)
        for _ in range(2):  # classical Gram-Schmidt, repeated after heavy cancellation
            projection = basis[: k + 1] @ w
            w -= projection @ basis[: k + 1]
            column[: k + 1] += projection
            if (rest := norm(w)) > 0.1 * size:
                break
        for i, (c, s) in enumerate(rotations):
            column[i : i + 2] = c * column[i] + s * column[i + 1], c * column[i + 1] - s * column[i]
        pivot = np.hypot(column[k], rest)
        if not 1e-14 * size < pivot < np.inf:
            break
        c, s = column[k] / pivot, rest / pivot
        rotations.append((c, s))
        column[k], steps = pivot, k + 1
        target[k : k + 2] = c * target[k], -s * target[k]
        if done(abs(target[k + 1])) or rest <= 1e-14 * size:
            break
        np.divide(w, rest, out=basis[k + 1])
    if not steps:
        return np.zeros(len(r))
    return M(solve_triangular(triangle[:steps, :steps], target[:steps]) @ basis[:steps])
