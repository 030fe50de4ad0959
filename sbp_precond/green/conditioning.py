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


def require_regular(comm: Comm, solve: Map, magnitude: Map, count: int) -> None:
    """Raise if round-off in the entries, whose size is `magnitude`, can swamp the solution.

    The power method on x ↦ A⁻¹ (noise ∘ |A| |x|) measures that whatever the scale of the rows and
    columns. A fine grid amplifies noise by the 1.5th power of the number of points that a vector
    spreads over, times the contrast of the coefficients; that much is not held against it.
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
    if not (np.isfinite(growth).all() and growth[1] * growth[2] < limit**2):
        raise SingularError("the matrix is singular")


def is_exact(comm: Comm, size: Vector, multiply: Map, solve: Map, left_null: Vector | None) -> bool:
    """Whether the residual of a solve with a rough solution is round-off in every row."""
    b = multiply(np.random.default_rng(comm.rank).uniform(-1, 1, len(size)))
    with np.errstate(all="ignore"):
        x = solve(b)
        height = comm.max(abs(x).max(initial=1))
        b -= multiply(x)
        # A running sum over n points ends up to n roundings away from its total.
        allowed = (1e-12 + 64 * EPS * comm.sum(len(size))) * size
        if left_null is not None:
            # Round-off makes b incompatible, and small rows get their share of the large rows'.
            spread = comm.sum(abs(left_null) @ size) / abs(left_null)
            allowed += 64 * EPS * np.minimum(spread, comm.sum(size.sum()) + 1e8 * size)
        return not comm.any(not (np.isfinite(height) and np.all(abs(b) <= allowed * height)))
