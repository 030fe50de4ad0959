"""From a matrix on a grid to a method: try the exact fit, then the nearest one."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import SingularError
from .._method import Method, Vector
from ..kernels.rows import Survey
from ..parallel.comm import Comm
from ..parallel.layout import Layout, whole
from ..parallel.rows import Box, Rows
from .exact import exact_fit, known_fit
from .fit import Fit, quotient
from .matrix import GridMatrix
from .method import GridMethod
from .nearest import nearest_fit
from .pinned import Elimination, eliminate, find_pinned, peel
from .plan import Plan, is_diffusive, make_plan

_EPS = np.finfo(float).eps


def _probe(
    method: GridMethod, layout: Layout, fit: Fit, multiply: Callable[[Vector], Vector]
) -> tuple[float, float]:
    """The relative residual of one solve, and the part of it that rounding explains."""
    noise, sizes = np.random.default_rng(0), [axis.row_sizes for axis in fit.axes]
    typical = sum(np.median(size) for size in sizes)
    spans = list(zip(method.plan.solver.box, method.traits.grid, strict=True))
    b = layout.outer([noise.uniform(-1, 1, n) for _, n in spans])
    size = b @ b
    b = method.compatible(np.multiply(b, fit.row_scale, out=b))
    # A row with large entries may leave a residual in proportion.
    scale = layout.outer(
        [
            np.pad(np.maximum(rows / typical, 1), (start, n - stop))
            for rows, ((start, stop), n) in zip(sizes, spans, strict=True)
        ]
    )
    scale *= fit.row_scale
    with np.errstate(all="ignore"):
        x = method.apply(b)
        r = multiply(x)
        r -= b
        quotient(r, scale, out=r)  # What a pinned row leaves is rounding against its diagonal.
        residual, solution, size = np.sqrt(layout.comm.sum([r @ r, x @ x, size]))
    return np.nan_to_num(residual / size, nan=np.inf), 100 * _EPS * typical * solution / size


def _invert_exactly(
    grid: tuple[int, ...],
    layout: Layout,
    active: Box,
    fit: Fit,
    elimination: Elimination | None,
    multiply: Callable[[Vector], Vector],
    previous: Plan | None,
) -> GridMethod:
    """Check the quick plan on one right-hand side, and fall back on the careful one."""
    for careful in False, True:
        plan = make_plan(layout.comm, active, fit.axes, fit.singular, careful, previous)
        method = GridMethod(grid, layout, fit, plan, elimination, exact=True)
        residual, rounding = _probe(method, layout, fit, multiply)
        if residual <= max(1e-10, min(rounding, 1e-6)):
            return method
    if residual <= 1e-6 or (residual <= 1e-2 and rounding <= 1e-3):
        fit = replace(
            fit, quality=f"{fit.quality}, but rounding leaves a residual of {residual:.0e}"
        )
        return GridMethod(grid, layout, fit, plan, elimination, exact=False)
    raise SingularError(
        "the matrix is singular to working precision, and not just through a null space of "
        "constants; check the boundary conditions and the penalties (advection needs an inflow "
        "condition, and heat must avoid sigma = -xi_T tau). A contrast above 1e9, or a shift "
        "below 1e-11 of the diagonal, may have the same effect; try a direct solver"
    )


def _invert_nearest(
    matrix: GridMatrix, elimination: Elimination | None, previous: Plan | None
) -> GridMethod:
    """Scaling and flattening may spoil a definite fit on a coarse mesh. Safer fits follow."""

    def planned(fit: Fit, careful: bool) -> Plan:
        return make_plan(matrix.comm, matrix.active, fit.axes, fit.singular, careful, previous)

    fit = nearest_fit(matrix)
    plan = planned(fit, not is_diffusive(fit.axes))
    for plain in False, True:
        if fit.symmetric and not plan.definite:
            fit = nearest_fit(matrix, firm=True, plain=plain)
            plan = planned(fit, False)
    if fit.symmetric and not plan.definite:
        plan = planned(fit, True)
    method = GridMethod(matrix.grid, matrix.layout, fit, plan, elimination, exact=False)
    if not plan.definite:
        with np.errstate(all="ignore"):
            finite = np.isfinite(method.apply(fit.row_scale)).all()
        if matrix.comm.any(not finite):
            raise SingularError(
                "the nearest separable operator to this matrix is singular, as for recirculating "
                "flow with no diffusion; use a direct solver or ILU"
            )
    return method


def _earlier_plan(previous: Method | None, grid: tuple[int, ...]) -> Plan | None:
    return (
        previous.plan if isinstance(previous, GridMethod) and previous.traits.grid == grid else None
    )


def invert_grid(
    rows: Rows, survey: Survey, grid: tuple[int, ...], previous: Method | None
) -> Method:
    """The method for canonical rows on a 2-D or 3-D grid. Collective."""
    layout, earlier = Layout.of_rows(rows, grid), _earlier_plan(previous, grid)
    matrix = full = GridMatrix(rows.csr, survey, grid, layout, whole(grid))
    elimination, inside = None, np.zeros(0, bool)
    if rows.comm.any(survey.lone.any()):
        pinned, diagonal = find_pinned(full, survey.lone)
        active, inside = peel(full, pinned)
        if active[0] == (0, 0):  # a diagonal matrix, which is separable as it stands
            inside = inside[:0]
        elif active != full.active:
            csr, elimination = eliminate(rows, full, pinned[~inside], diagonal[~inside])
            matrix = replace(full, csr=csr, active=active)
    if fit := exact_fit(matrix):
        return _invert_exactly(
            grid, layout, matrix.active, fit, elimination, rows.multiply, earlier
        )
    if rows.comm.any(inside.any()):
        csr, elimination = eliminate(rows, full, pinned, diagonal)
        matrix = replace(matrix, csr=csr, holes=pinned[inside])
    return _invert_nearest(matrix, elimination, earlier)


def invert_terms(terms: Sequence[tuple[Any, Vector]], previous: Method | None) -> Method:
    """The method for Σᵢ m₀ ⊗ … Kᵢ … ⊗ m_d from its (Kᵢ, mᵢ), with no assembly."""
    grid = tuple(len(m) for _, m in terms)
    layout = Layout(Comm(), ((whole(grid),),))

    def multiply(x: Vector) -> Vector:
        total = np.zeros(grid)
        for axis, (K, m) in enumerate(terms):
            lines = np.moveaxis(x.reshape(grid), axis, 0)
            product = K @ lines.reshape(len(m), -1) / m[:, None]
            total += np.moveaxis(product.reshape(lines.shape), 0, axis)
        return total.ravel() * layout.outer([m for _, m in terms])

    fit = known_fit(layout, terms)
    return _invert_exactly(
        grid, layout, whole(grid), fit, None, multiply, _earlier_plan(previous, grid)
    )
