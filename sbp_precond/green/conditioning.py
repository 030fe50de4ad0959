"""Tell a singular matrix from an ill-conditioned one, and an exact inverse from an inexact one."""

from collections.abc import Callable

import numpy as np

from .._errors import SingularError
from .._method import Vector
from ..parallel.comm import Comm
from .line import EPS

Map = Callable[[Vector], Vector]

_SINGULAR = 2e12
_CONTRAST = 1e7
_SWAMPED = 1e3
_WORST_CONTRAST = 1e11


def require_regular(comm: Comm, solve: Map, magnitude: Map, count: int) -> None:
    """Raise if round-off in the entries, whose size is `magnitude`, can swamp the solution.

    The power method on x ↦ A⁻¹ (noise ∘ |A| |x|) measures that whatever the scale of the rows and
    columns. A fine grid amplifies noise by the 1.5th power of the number of points that a vector
    spreads over, times the contrast of the coefficients; that much is not held against it.

    The first step only adapts x to the columns' scale. Each later one counts on its own: where a
    null vector misses the rows that the left one weighs, only every second step grows.
    """
    random = np.random.default_rng(comm.rank)
    x, growth = np.ones(count), []
    with np.errstate(all="ignore"):
        for _ in range(3):
            x = abs(solve(random.uniform(-2, 2, count) * magnitude(x)))
            growth.append(
                float(comm.max(np.nan_to_num(x.max(initial=0), nan=np.inf, posinf=np.inf)))
            )
            if growth[-1] == 0:
                return
            x /= growth[-1]
        spread = float(comm.sum(x.sum()))
    limit = max(_SINGULAR, _CONTRAST * spread**1.5)
    if not (np.isfinite(growth).all() and max(growth[1:]) < limit):
        raise SingularError("the matrix is singular")


def is_exact(comm: Comm, size: Vector, multiply: Map, solve: Map, left_null: Vector | None) -> bool:
    """Whether the residual of a solve with a rough solution is round-off in every row.

    That round-off grows with the computed solution, so it says nothing once that is far larger
    than the true one, beyond what a fine grid and a high contrast explain.
    """
    n = float(comm.sum(len(size)))
    b = multiply(np.random.default_rng(comm.rank).uniform(-1, 1, len(size)))
    with np.errstate(all="ignore"):
        x = solve(b)
        height = comm.max(abs(x).max(initial=1))
        b -= multiply(x)
        # A running sum over n points ends up to n roundings away from its total.
        allowed = (1e-12 + 64 * EPS * n) * size
        if left_null is not None:
            # Round-off makes b incompatible, and small rows get their share of the large rows'.
            spread = comm.sum(abs(left_null) @ size) / abs(left_null)
            allowed += 64 * EPS * np.minimum(spread, comm.sum(size.sum()) + 1e8 * size)
        bounded = height < max(_SWAMPED, EPS * _WORST_CONTRAST * n**1.5)
        return not comm.any(not (bounded and np.all(abs(b) <= allowed * height)))
