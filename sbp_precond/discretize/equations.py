"""`heat` and `advection`: from the user's arguments to a `Problem`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import SingularError
from .boundary import Ends, parse_boundary
from .checks import choose_table, integer, number, real_array, require_points, require_size
from .grid import Axis, Field
from .lines import Line, Scheme
from .problem import Problem
from .singular import refuse_singular_advection, refuse_singular_heat


def _per_axis(value: Any, ndim: int, name: str) -> list[Any]:
    """One entry for each axis. In 1-D, a longer sequence is the entry itself."""
    if not isinstance(value, tuple | list | np.ndarray) or getattr(value, "ndim", 1) == 0:
        return [value] * ndim
    if len(value) == ndim:
        return list(value)
    if ndim == 1:
        return [value]
    raise ValueError(f"{name} has {len(value)} entries; give one for each of the {ndim} axes")


def _layout(
    grid: Any, scheme: Scheme, boundary: Any, length: Any, coordinates: Any
) -> tuple[list[Axis], list[Ends]]:
    sizes = [integer(n, "each grid size") for n in (grid if np.iterable(grid) else [grid])]
    if not 1 <= len(sizes) <= 3:
        raise ValueError(f"grid must give the points on 1, 2 or 3 axes, not on {len(sizes)}")
    ends = parse_boundary(boundary, len(sizes))
    for points, pair in zip(sizes, ends, strict=True):
        require_points(points, scheme.order, scheme.table, periodic=pair is None)
    require_size(math.prod(sizes))
    lengths = _per_axis(length, len(sizes), "length")
    axes = []
    for i, stretch in enumerate(_per_axis(coordinates, len(sizes), "coordinates")):
        extent = number(lengths[i], "length", positive=True)
        axes.append(Axis(sizes[i], extent, ends[i] is None, scheme.table.H))
        if stretch is not None:
            axes[i].stretch(stretch, scheme.order, f"the coordinates of axis {i}")
    return axes, ends


def heat(
    grid: int | Sequence[int],
    order: int = 4,
    *,
    conductivity: Any = 1.0,
    reaction: Any = 0.0,
    source: Any = 0.0,
    boundary: Any = "dirichlet",
    length: float | Sequence[float] = 1.0,
    coordinates: Any = None,
    variant: str = "standard",
) -> Problem:
    """The SBP-SAT discretisation of -∇·(k ∇u) + c u = f on a box.

    With the default penalties the matrix is symmetric, and positive definite if c ≥ 0. If c = 0
    and every face is Neumann or periodic, the constants are its null space.

    Parameters
    ----------
    grid : tuple of int
        The points on 1, 2 or 3 axes, slowest first.
    order : {2, 4, 6, 8, 10}
        The interior order. A varying conductivity or a stretched axis needs 2, 4 or 6.
    conductivity, reaction, source : float, array or callable
        k > 0, c and f. An array has the shape `grid`; a callable is given arrays of coordinates,
        as f(x, y, z) for axes 0, 1, 2. An implicit Euler step has c = 1/Δt.
    boundary : condition or sequence
        One condition for all faces, or for each axis a condition or a (low, high) pair. In 1-D a
        pair means the two ends. A condition is "dirichlet", "neumann", "periodic", or a
        `Dirichlet`, `Neumann` or `Robin`, which carry data and penalties.
    length : float or sequence of float
        The sides of the box, which starts at the origin.
    coordinates : sequence, optional
        For each axis None, or to stretch it, the positions of its points or a smooth map from
        [0, 1] to them. These override `length`, except as the period of a periodic axis.
    variant : {"standard", "narrow20", "wide20"}
        As in `sbp_operator`.

    Returns
    -------
    Problem

    Raises
    ------
    SingularError
        If the penalties make the matrix singular, as σ = -ξ_T τ does.

    Examples
    --------
    >>> heat((65, 33), conductivity=lambda x, y: 1 + x, boundary=("dirichlet", "neumann"))
    <heat problem of order 4 on 65 x 33 points>
    """
    table = choose_table(order, variant, None)
    scheme = Scheme(int(order), table, variant)
    axes, ends = _layout(grid, scheme, boundary, length, coordinates)
    k = Field(conductivity, "conductivity", axes, positive=True)
    lines = [Line(scheme, axis, pair, k, None) for axis, pair in zip(axes, ends, strict=True)]
    c = Field(reaction, "reaction", axes)
    if c.zero:
        refuse_singular_heat(lines, c)
    return Problem("heat", lines, c, Field(source, "source", axes))


def advection(
    grid: int | Sequence[int],
    order: int = 4,
    velocity: Any = 1.0,
    *,
    diffusivity: Any = 0.0,
    reaction: Any = 0.0,
    source: Any = 0.0,
    boundary: Any = "dirichlet",
    sigma: float = -1.0,
    upwind: bool = False,
    length: float | Sequence[float] = 1.0,
    coordinates: Any = None,
    x1: float | None = None,
) -> Problem:
    """The SBP-SAT discretisation of v·∇u - ∇·(ε ∇u) + c u = f on a box.

    A varying velocity is discretised in split form, which has the energy estimate of the equation.
    Without diffusion, the boundary conditions act only where the flow enters.

    Parameters
    ----------
    grid, order, reaction, source, boundary, length, coordinates
        As in `heat`.
    velocity : float or sequence
        One number for all axes, or for each axis a number, an array or a callable, of any sign.
    diffusivity : float, array or callable
        ε: the number 0, or positive everywhere.
    sigma : float
        The inflow penalty, in units of the speed. It is stable up to -1/2, and dual consistent
        at -1.
    upwind : bool
        Add the symmetric semidefinite term that makes the interior stencil the upwind one of order
        ``order - 1``. The solution then converges one order slower.
    x1 : float, optional
        As in `sbp_operator`.

    Returns
    -------
    Problem

    Raises
    ------
    SingularError
        If σ = 0, `x1` or the lack of any velocity makes the matrix singular.

    Examples
    --------
    >>> advection((65, 33), velocity=(1.0, -0.5), diffusivity=1e-3)
    <advection problem of order 4 on 65 x 33 points>
    """
    table = choose_table(order, "standard", x1)
    if not isinstance(upwind, bool | np.bool_):
        raise TypeError(f"upwind must be True or False, not {upwind!r}")
    scheme = Scheme(int(order), table, x1=x1, sigma=number(sigma, "sigma"), upwind=bool(upwind))
    axes, ends = _layout(grid, scheme, boundary, length, coordinates)
    if callable(velocity) and len(axes) > 1:
        raise TypeError(
            "velocity must have one entry for each axis, such as (vx, vy), not one callable"
        )
    k = None
    if callable(diffusivity) or real_array(diffusivity, "diffusivity").ndim or diffusivity != 0:
        k = Field(diffusivity, "diffusivity", axes, positive=True)
    lines = []
    for i, component in enumerate(_per_axis(velocity, len(axes), "velocity")):
        v = Field(component, f"the velocity along axis {i}", axes)
        lines.append(Line(scheme, axes[i], ends[i], k, None if v.zero else v))
    c = Field(reaction, "reaction", axes)
    problem = Problem("advection", lines, c, Field(source, "source", axes))
    still = all(line.v is None for line in lines)
    if k is None:
        _require_inflow_conditions(lines)
        if still and c.zero:
            raise SingularError(
                "velocity, diffusivity and reaction are all zero, so the matrix is zero; "
                "give one of them a nonzero value, such as velocity=1.0"
            )
        if c.zero:
            refuse_singular_advection(lines)
    elif still and c.zero:
        refuse_singular_heat(lines, c)
    return problem


def _require_inflow_conditions(lines: Sequence[Line]) -> None:
    """Without diffusion, refuse the conditions and penalties that would be ignored."""
    for i, line in enumerate(lines):
        for side, condition in enumerate(line.ends or ()):
            if condition.sigma is not None or condition.tau is not None:
                raise ValueError(
                    "sigma and tau of a boundary condition belong to the diffusion, and there is "
                    "none; set the inflow penalty with advection(..., sigma=...)"
                )
            if condition.beta and line.v is not None:
                face = [range(other.axis.points) for other in lines]
                face[i] = face[i][-1:] if side else face[i][:1]
                if (line.v.on(face) * (1 - 2 * side) > 0).any():
                    raise ValueError(
                        f"the flow enters at the {('low', 'high')[side]} end of axis {i}, which "
                        "without diffusion needs a Dirichlet condition, not a Neumann or Robin one"
                    )
