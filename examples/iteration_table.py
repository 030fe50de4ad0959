"""Tabulate CG and GMRES iterations for -u″ = f against the grid size, order and preconditioner.

Usage: python examples/iteration_table.py [POINTS ...]
"""

import argparse

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator, cg, gmres, spilu

import sbp_precond as sbp
from sbp_precond.analysis import HeatInverse

RTOL, LIMIT = 1e-8, 200
COLUMNS = ("none", "Jacobi", "ILU", "G2 alone", "order 2", "full")
LEGEND = f"""\
CG / GMRES iterations to a relative residual of {RTOL:g}; "-" is no convergence in {LIMIT}.
  ILU       SuperLU's, which on a 1-D band has next to nothing to drop
  G2 alone  G2 without its boundary correction, with diagonal boundary rows
  order 2   the full inverse of the second-order matrix
  full      G2 with its boundary correction
"""


def preconditioners(problem: sbp.Problem) -> list[LinearOperator | None]:
    """One for each of COLUMNS."""
    K, (points,) = problem.matrix, problem.grid
    jacobi = 1 / K.diagonal()
    ends = np.zeros(points)
    ends[[0, -1]] = jacobi[[0, -1]]
    ilu = spilu(K.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0)
    G2 = HeatInverse(sbp.sbp_operator(problem.order, points)).G2
    return [
        None,
        aslinearoperator(sp.diags(jacobi)),
        LinearOperator(K.shape, ilu.solve, dtype=float),
        G2 + aslinearoperator(sp.diags(ends)),
        sbp.preconditioner(sbp.heat(problem.grid, order=2)),
        sbp.preconditioner(problem),
    ]


def iterations(method: str, K: sp.csr_matrix, b: np.ndarray, M: LinearOperator | None) -> str:
    """The count, if the true residual bears it out."""
    steps: list[object] = []
    options = {"rtol": RTOL, "atol": 0, "M": M, "callback": steps.append, "maxiter": LIMIT}
    if method == "cg":
        x, _ = cg(K, b, **options)
    else:  # "legacy" makes maxiter count inner iterations
        x, _ = gmres(K, b, restart=LIMIT, callback_type="legacy", **options)
    return str(len(steps)) if np.linalg.norm(b - K @ x) <= RTOL * np.linalg.norm(b) else "-"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("points", nargs="*", type=int, default=[33, 129, 513])
    sizes = parser.parse_args().points
    if min(sizes) < 22:
        parser.error("order 10 needs at least 22 points")

    print(LEGEND)
    print("order  points" + "".join(f"{name:>12}" for name in COLUMNS))
    for order in (2, 4, 6, 8, 10):
        for points in sizes:
            problem = sbp.heat((points,), order, source=np.random.default_rng(0).random(points))
            cells = (
                " / ".join(iterations(m, problem.matrix, problem.rhs, M) for m in ("cg", "gmres"))
                for M in preconditioners(problem)
            )
            print(f"{order:5}{points:8}" + "".join(f"{cell:>12}" for cell in cells))


if __name__ == "__main__":
    main()
